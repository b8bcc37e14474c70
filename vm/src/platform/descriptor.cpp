#include <array>
#include <atomic>
#include <cerrno>
#include <mutex>
#include <utility>

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <varena/vm/detail/descriptor.hpp>
#include <varena/vm/detail/os_copies.hpp>
#include <varena/vm/detail/os_threads.hpp>

namespace varena::detail::os {
namespace {

struct OpenDescriptors {
    std::mutex mutex;
    Descriptor::Record* newest = nullptr;
};
constinit OpenDescriptors open_descriptors;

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
        if (const int fd = checked(); fd >= 0) ::close(fd);
        number = -1;
    }

    std::atomic<int> number{-1};
    dev_t device = 0;
    ino_t inode = 0;
    InChild in_child = InChild::kept;
    OpenDescriptors* list = &open_descriptors;  // Another copy of varena may close it.
    Record* newer = nullptr;
    Record* older = nullptr;
};

namespace {

constexpr int first_own = STDERR_FILENO + 1;

[[gnu::constructor(first_to_load)]] void install_fork_handlers() {
    at_fork([] { open_descriptors.mutex.lock(); }, [] { open_descriptors.mutex.unlock(); },
            [] {
                for (auto* each = open_descriptors.newest; each != nullptr; each = each->older) {
                    if (each->in_child == Descriptor::InChild::closed) each->close();
                }
                open_descriptors.mutex.unlock();
            });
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
    auto record = std::make_unique<Record>();
    std::unique_lock guard{open_descriptors.mutex};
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
    for (Record* each = open_descriptors.newest; each != nullptr; each = each->older) {
        if (each->number == fd) each->number = -1;
    }
    record->number = fd;
    record->device = status.st_dev;
    record->inode = status.st_ino;
    record->in_child = in_child;
    record->older = std::exchange(open_descriptors.newest, record.get());
    if (record->older != nullptr) record->older->newer = record.get();
    record_.reset(record.release());
}

void Descriptor::Close::operator()(Record* record) const noexcept {
    {
        const std::lock_guard guard{record->list->mutex};
        record->close();
        (record->newer != nullptr ? record->newer->older : record->list->newest) = record->older;
        if (record->older != nullptr) record->older->newer = record->newer;
    }
    delete record;
}

int Descriptor::checked() const noexcept { return record_ != nullptr ? record_->checked() : -1; }

int Descriptor::unchecked() const noexcept {
    return record_ != nullptr ? record_->number.load() : -1;
}

bool Descriptor::has_file_of(const Descriptor& other) const noexcept {
    return *this && other && record_->device == other.record_->device &&
           record_->inode == other.record_->inode;
}

}  // namespace varena::detail::os
