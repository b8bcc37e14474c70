#include <algorithm>
#include <cerrno>
#include <chrono>
#include <mutex>

#include <fcntl.h>
#include <sys/mman.h>

#include <varena/core/errors.hpp>
#include <varena/vm/detail/byte_lock.hpp>
#include <varena/vm/detail/os_memory.hpp>
#include <varena/vm/detail/os_threads.hpp>

namespace varena::detail::os {
namespace {

constexpr const char* locks = "open-file-description locks (F_OFD_SETLK)";

struct flock request_for(short type, std::size_t first, std::size_t count) noexcept {
    struct flock request{};
    request.l_type = type;
    request.l_whence = SEEK_SET;
    request.l_start = static_cast<off_t>(first);
    request.l_len = static_cast<off_t>(count);
    return request;
}

std::size_t length_of_a_lock_in(const SharedFile& file, std::size_t first,
                                std::size_t count) noexcept {
    struct flock request = request_for(F_WRLCK, first, count);
    if (fcntl(file.descriptor().unchecked(), F_OFD_GETLK, &request) != 0) return 1;
    const auto length = request.l_type == F_UNLCK ? 0 : std::max<off_t>(request.l_len, 1);
    return length == 1 || !file.is_intact() ? 1 : static_cast<std::size_t>(length);
}

}  // namespace

SpareOpening::SpareOpening(const SharedFile& file) : descriptor_(file.try_reopen()) {}

// The lock belongs to an open file description, and fork shares those that a descriptor or an
// ordinary mapping refers to. So it gets one of its own, kept by a mapping that fork skips.
ByteLock::ByteLock(const SharedFile& file, std::size_t first, std::size_t count,
                   SpareOpening* spare)
    : ByteLock() {
    std::unique_lock guard{Descriptor::no_fork()};
    if (const Descriptor own = file.try_reopen()) {
        take(file, own.unchecked(), first, count);
        return;
    }
    const int error = errno;
    if (spare == nullptr || spare->descriptor_.checked() < 0) {
        file.fail(error == ENOENT ? "find /proc, which is needed to lock" : "use /proc to reopen",
                  error);
    }
    guard.unlock();
    while (spare->busy_.exchange(true)) nap(std::chrono::microseconds{50});
    spare_ = spare;
    guard.lock();
    take(file, spare->descriptor_.checked(), first, count);
}

void ByteLock::take(const SharedFile& file, int fd, std::size_t first, std::size_t count) {
    struct flock request = request_for(F_WRLCK, first, count);
    if (fcntl(fd, F_OFD_SETLK, &request) != 0) {
        if (errno != EAGAIN && errno != EACCES) file.fail_for_lack_of(locks, "lock", errno);
        return;
    }
    void* page = mmap(nullptr, page_size(), PROT_NONE, MAP_SHARED, fd, 0);
    if (page == MAP_FAILED) file.fail("map", errno);
    page_ = page;
    if (madvise(page, page_size(), MADV_DONTFORK) != 0) {
        file.fail_for_lack_of("MADV_DONTFORK", "lock", errno);
    }
}

bool ByteLock::pass_to_children() const noexcept {
    return madvise(page_, page_size(), MADV_DOFORK) == 0;
}

ByteLock& ByteLock::operator=(ByteLock&& other) noexcept {
    move_assign(*this, other);
    return *this;
}

ByteLock::~ByteLock() {
    if (page_ != nullptr) unmap(static_cast<std::byte*>(page_), page_size());
    if (spare_ == nullptr) return;
    // If the spare was closed meanwhile, the lock has gone with the mapping.
    struct flock all = request_for(F_UNLCK, 0, 0);
    static_cast<void>(fcntl(spare_->descriptor_.checked(), F_OFD_SETLK, &all));
    spare_->busy_ = false;
}

bool any_locked(const SharedFile& file, std::size_t first, std::size_t count) noexcept {
    return length_of_a_lock_in(file, first, count) != 0;
}

std::size_t lock_length(const SharedFile& file, std::size_t byte) noexcept {
    return length_of_a_lock_in(file, byte, 1);
}

void expect_locks(const SharedFile& file) {
    struct flock request = request_for(F_WRLCK, 0, 1);
    if (fcntl(file.fd(), F_OFD_GETLK, &request) != 0) file.fail_for_lack_of(locks, "lock", errno);
}

}  // namespace varena::detail::os
