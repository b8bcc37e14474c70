#include <array>
#include <atomic>
#include <cerrno>
#include <mutex>
#include <utility>

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <varena/core/detail/cancellation.hpp>
#include <varena/vm/detail/descriptor.hpp>
#include <varena/vm/detail/os_copies.hpp>
#include <varena/vm/detail/os_threads.hpp>

namespace varena::detail::os {
namespace {

/// For all copies of varena. It starts as zeros. A change to it, or to a record, needs a new
/// `note_type`.
struct OpenDescriptors {
    std::mutex no_fork;  // Taken before the next.
    std::mutex mutex;
    Descriptor::Record* newest;
    ForkDuty fork_duty;
};
static_assert(common_descriptors + sizeof(OpenDescriptors) <= common_size);

OpenDescriptors& all_open() noexcept {
    return *reinterpret_cast<OpenDescriptors*>(common_memory() + common_descriptors);
}

}  // namespace

struct Descriptor::Record {
    [[nodiscard]] int checked() const noexcept {
        struct stat now{};
        const int fd = number.load();
        const bool same =
            fd >= 0 && fstat(fd, &now) == 0 && now.st_dev == device && now.st_ino == inode;
        return same ? fd : -1;
    }

    void close() noexcept {
        const NoCancellation uncancelled;
        if (const int fd = checked(); fd >= 0) ::close(fd);
        number = -1;
    }

    std::atomic<int> number{-1};
    dev_t device = 0;
    ino_t inode = 0;
    InChild in_child = InChild::kept;
    std::span<std::byte> mapping;
    Record* newer = nullptr;
    Record* older = nullptr;
};

namespace {

constexpr int first_own = STDERR_FILENO + 1;

constinit char this_copy = 0;

void before_fork() {
    if (!all_open().fork_duty.falls_to(&this_copy)) return;
    all_open().no_fork.lock();
    all_open().mutex.lock();
}

void after_fork(bool in_child) {
    if (!all_open().fork_duty.falls_to(&this_copy)) return;
    for (auto* each = all_open().newest; in_child && each != nullptr; each = each->older) {
        if (each->in_child == Descriptor::InChild::closed) each->close();
    }
    all_open().mutex.unlock();
    all_open().no_fork.unlock();
}

[[gnu::constructor(second_to_load)]] void guard_descriptors() {
    all_open().fork_duty.falls_to(&this_copy);
    at_fork(before_fork, [] { after_fork(false); }, [] { after_fork(true); });
}

[[gnu::destructor(second_to_load)]] void stop_guarding_descriptors() {
    all_open().fork_duty.resign(&this_copy);
}

/// Moving a descriptor up afterwards would let another thread's log line into the file. So the
/// closed standard ones are filled meanwhile, with some that refuse reads and writes just as well.
int open_above_standard(const std::function<int()>& open) noexcept {
    std::array<int, first_own> fillers{-1, -1, -1};
    for (int standard = 0; int& filler : fillers) {
        if (fcntl(standard++, F_GETFD) < 0) filler = ::open("/", O_PATH | O_CLOEXEC);
    }
    int fd = open();
    int error = errno;
    if (fd >= 0 && fd < first_own) {
        const int low = std::exchange(fd, fcntl(fd, F_DUPFD_CLOEXEC, first_own));
        error = errno;
        close(low);
    }
    for (const int filler : fillers) {
        if (filler >= 0 && (fcntl(filler, F_GETFL) & O_PATH) != 0) close(filler);
    }
    errno = error;
    return fd;
}

}  // namespace

Descriptor::Descriptor(const std::function<int()>& open, InChild in_child) {
    const NoCancellation uncancelled;
    auto record = std::make_unique<Record>();
    std::unique_lock guard{all_open().mutex};
    const int fd = open_above_standard(open);
    struct stat status{};
    if (fd < 0 || fstat(fd, &status) != 0) {
        const int error = errno;
        if (fd >= 0) close(fd);
        guard.unlock();
        record.reset();
        errno = error;
        return;
    }
    // An older one with this number was closed. Its file would not show that, if it is the same.
    for (Record* each = all_open().newest; each != nullptr; each = each->older) {
        if (each->number == fd) each->number = -1;
    }
    record->number = fd;
    record->device = status.st_dev;
    record->inode = status.st_ino;
    record->in_child = in_child;
    record->older = std::exchange(all_open().newest, record.get());
    if (record->older != nullptr) record->older->newer = record.get();
    record_.reset(record.release());
}

void Descriptor::Close::operator()(Record* record) const noexcept {
    {
        const std::lock_guard guard{all_open().mutex};
        record->close();
        (record->newer != nullptr ? record->newer->older : all_open().newest) = record->older;
        if (record->older != nullptr) record->older->newer = record->newer;
    }
    delete record;
}

void Descriptor::note_mapping(std::span<std::byte> mapping) const noexcept {
    const std::lock_guard guard{all_open().mutex};
    record_->mapping = mapping;
}

std::byte* Descriptor::mapping_around(const void* pointer) const noexcept {
    const std::lock_guard guard{all_open().mutex};
    for (const Record* each = all_open().newest; each != nullptr; each = each->older) {
        if (each->device == record_->device && each->inode == record_->inode &&
            contains(each->mapping, pointer))
            return each->mapping.data();
    }
    return nullptr;
}

std::mutex& Descriptor::no_fork() noexcept { return all_open().no_fork; }

int Descriptor::checked() const noexcept { return record_ != nullptr ? record_->checked() : -1; }

int Descriptor::unchecked() const noexcept {
    return record_ != nullptr ? record_->number.load() : -1;
}

bool Descriptor::has_file_of(const Descriptor& other) const noexcept {
    return *this && other && record_->device == other.record_->device &&
           record_->inode == other.record_->inode;
}

}  // namespace varena::detail::os
