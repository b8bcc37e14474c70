#include <algorithm>
#include <cerrno>
#include <chrono>
#include <climits>
#include <filesystem>
#include <mutex>
#include <system_error>
#include <thread>

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <varena/core/detail/text.hpp>
#include <varena/core/errors.hpp>
#include <varena/vm/detail/os_memory.hpp>
#include <varena/vm/detail/os_threads.hpp>
#include <varena/vm/detail/shared_file.hpp>

namespace varena::detail::os {
namespace {

// Where shm_open keeps its names.
constexpr const char* directory = "/dev/shm/";

// A signal makes tmpfs undo a whole fallocate, so a long one might never finish.
constexpr std::size_t piece_size = 1_MiB;

// Held while a descriptor refers to a lock, which a child would inherit.
constinit std::mutex no_fork;

[[gnu::constructor(101)]] void install_fork_handlers() {
    const auto unlock = [] { no_fork.unlock(); };
    at_fork([] { no_fork.lock(); }, unlock, unlock);
}

std::string path_of(const std::string& name) { return directory + name; }
std::string path_of(int fd) { return "/proc/thread-self/fd/" + std::to_string(fd); }
std::string quote(std::string_view name) { return '"' + std::string{name} + '"'; }

struct stat status_of(int fd) noexcept {
    struct stat status{};
    return fstat(fd, &status) == 0 ? status : decltype(status){};
}

struct flock write_lock(std::size_t first, std::size_t count) noexcept {
    struct flock lock{};
    lock.l_type = F_WRLCK;
    lock.l_whence = SEEK_SET;
    lock.l_start = static_cast<off_t>(first);
    lock.l_len = static_cast<off_t>(count);
    return lock;
}

bool change_range(int fd, int mode, std::size_t offset, std::size_t size) noexcept {
    while (fallocate(fd, mode, static_cast<off_t>(offset), static_cast<off_t>(size)) != 0) {
        if (errno != EINTR) return false;
    }
    return true;
}

// Both figures are 0 where there is no limit, as for a memfd.
struct Space {
    std::size_t total = 0;
    std::size_t free = 0;
};

Space space_of(int fd) noexcept {
    struct statvfs status{};
    if (fstatvfs(fd, &status) != 0) return {};
    return {status.f_blocks * status.f_frsize, status.f_bavail * status.f_frsize};
}

}  // namespace

std::string shared_name(std::string_view name) {
    const std::string_view bare = name.substr(name.starts_with('/') ? 1 : 0);
    const char* fault = nullptr;
    if (bare.empty()) fault = "it is empty";
    if (bare == "." || bare == "..") fault = "it stands for a directory";
    if (bare.size() > NAME_MAX) fault = "it is longer than 255 bytes";
    if (bare.find('/') != std::string_view::npos) fault = "only its first character may be a slash";
    if (bare.find('\0') != std::string_view::npos) fault = "it contains a NUL";
    if (fault == nullptr) return std::string{bare};
    throw std::invalid_argument("varena: " + printable(quote(name)) +
                                " is not a valid name: " + fault);
}

std::vector<std::string> shared_names() {
    std::vector<std::string> names;
    for (const auto& entry : std::filesystem::directory_iterator{directory}) {
        std::error_code vanished;
        if (is_regular_file(entry.symlink_status(vanished))) {
            names.push_back(entry.path().filename());
        }
    }
    std::ranges::sort(names);
    return names;
}

ByteLock& ByteLock::operator=(ByteLock&& other) noexcept {
    move_assign(*this, other);
    return *this;
}

ByteLock::~ByteLock() {
    if (page_ != nullptr) unmap(static_cast<std::byte*>(page_), page_size());
}

SharedFile& SharedFile::operator=(SharedFile&& other) noexcept {
    move_assign(*this, other);
    return *this;
}

SharedFile::~SharedFile() {
    if (fd_ >= 0) close(fd_);
}

std::string SharedFile::label() const { return printable(label_); }

void SharedFile::fail(const char* action, int error) const {
    throw std::system_error(error, std::generic_category(),
                            std::string("varena: cannot ") + action + " " + label());
}

void SharedFile::prepare(std::size_t size, unsigned mode) const {
    if (fd_ < 0 || fchmod(fd_, mode) != 0) fail("create", errno);
    // Past this limit, ftruncate would raise SIGXFSZ.
    rlimit limit{};
    if (getrlimit(RLIMIT_FSIZE, &limit) == 0 && size > limit.rlim_cur) {
        fail("stay within RLIMIT_FSIZE with", EFBIG);
    }
    if (ftruncate(fd_, static_cast<off_t>(size)) != 0) fail("set the size of", errno);
}

SharedFile SharedFile::create_unlinked(const std::string& name, std::size_t size, unsigned mode) {
    SharedFile file{quote(name)};
    file.fd_ = ::open(directory, O_TMPFILE | O_RDWR | O_CLOEXEC, 0600);
    file.prepare(size, mode);
    return file;
}

SharedFile SharedFile::create_anonymous(std::size_t size, unsigned mode) {
    SharedFile file{"anonymous shared memory"};
    file.fd_ = memfd_create("varena", MFD_CLOEXEC | MFD_ALLOW_SEALING);
    file.prepare(size, mode);
    if (fcntl(file.fd_, F_ADD_SEALS, F_SEAL_SHRINK) != 0) file.fail("seal", errno);
    return file;
}

std::optional<SharedFile> SharedFile::try_open(const std::string& name, bool writable) {
    SharedFile file{quote(name)};
    const std::string path = path_of(name);
    // Anyone can put a link or a FIFO into the directory.
    file.fd_ =
        ::open(path.c_str(), (writable ? O_RDWR : O_RDONLY) | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK);
    if (file.fd_ >= 0) return file;
    if (errno == ELOOP) file.fail("follow the symbolic link", ELOOP);
    if (errno != ENOENT) file.fail("open", errno);
    return std::nullopt;
}

SharedFile SharedFile::open(const std::string& name, bool writable) {
    std::optional<SharedFile> file = try_open(name, writable);
    if (!file) SharedFile{quote(name)}.fail("open", ENOENT);
    return std::move(*file);
}

SharedFile SharedFile::duplicate(int fd) {
    SharedFile file{"descriptor " + std::to_string(fd)};
    file.fd_ = fcntl(fd, F_DUPFD_CLOEXEC, 0);
    if (file.fd_ < 0) file.fail("use", errno);
    if ((fcntl(file.fd_, F_GETFL) & O_ACCMODE) != O_RDWR) file.fail("read and write", EACCES);
    return file;
}

bool SharedFile::try_link(const std::string& name) const {
    const std::string from = path_of(fd_);
    const std::string to = path_of(name);
    if (linkat(AT_FDCWD, from.c_str(), AT_FDCWD, to.c_str(), AT_SYMLINK_FOLLOW) == 0) return true;
    if (errno != EEXIST) fail("create", errno);
    return false;
}

bool SharedFile::is_named(const std::string& name) const {
    struct stat named{};
    const struct stat own = status_of(fd_);
    return lstat(path_of(name).c_str(), &named) == 0 && named.st_ino == own.st_ino &&
           named.st_dev == own.st_dev;
}

void SharedFile::unlink(const std::string& name) const {
    const std::string path = path_of(name);
    // Without the lock, a slow remover could take the name from the file that replaced this one.
    const auto deadline = std::chrono::steady_clock::now() + std::chrono::seconds{5};
    while (is_named(name)) {
        const ByteLock lock = try_lock(0, 1);
        if (!lock) {
            if (std::chrono::steady_clock::now() > deadline) {
                fail("get past a stopped process that is removing", EBUSY);
            }
            std::this_thread::sleep_for(std::chrono::microseconds{200});
        } else if (is_named(name) && ::unlink(path.c_str()) != 0 && errno != ENOENT) {
            fail("remove", errno);
        }
    }
}

bool SharedFile::may_unlink() const noexcept {
    return geteuid() == 0 || geteuid() == status_of(fd_).st_uid;
}

bool SharedFile::has_room(std::size_t size) const noexcept {
    const Space space = space_of(fd_);
    if (space.total == 0 || size <= space.free) return true;
    refuse(Limit::file_system, space.total);
    return false;
}

bool SharedFile::allocate(std::size_t offset, std::size_t size) const noexcept {
    for (std::size_t done = 0; done < size; done += piece_size) {
        if (!change_range(fd_, 0, offset + done, std::min(piece_size, size - done))) {
            const Limit limit = errno == ENOMEM ? Limit::commit : Limit::file_system;
            refuse(limit, limit == Limit::commit ? 0 : space_of(fd_).total);
            return false;
        }
    }
    return true;
}

void SharedFile::punch(std::size_t offset, std::size_t size) const noexcept {
    // A file system that cannot do this keeps the pages, and all still works.
    if (size != 0) change_range(fd_, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset, size);
}

std::size_t SharedFile::read(std::span<std::byte> into) const {
    if (size() == 0) return 0;
    const ssize_t count = pread(fd_, into.data(), into.size(), 0);
    if (count < 0) fail("read", errno);
    return static_cast<std::size_t>(count);
}

ByteLock SharedFile::try_lock(std::size_t first, std::size_t count) const {
    // The lock belongs to an open file description, and fork shares those that a descriptor or an
    // ordinary mapping refers to. So it gets one of its own, kept by a mapping that fork skips.
    const std::lock_guard guard{no_fork};
    SharedFile own{label_};
    const std::string path = path_of(fd_);
    own.fd_ = ::open(path.c_str(), O_RDWR | O_CLOEXEC);
    if (own.fd_ < 0) fail("use /proc to reopen", errno);

    ByteLock lock;
    struct flock request = write_lock(first, count);
    if (fcntl(own.fd_, F_OFD_SETLK, &request) != 0) {
        if (errno != EAGAIN && errno != EACCES) fail("lock", errno);
        return lock;
    }
    void* page = mmap(nullptr, page_size(), PROT_NONE, MAP_SHARED, own.fd_, 0);
    if (page == MAP_FAILED) fail("map", errno);
    lock.page_ = page;
    if (madvise(page, page_size(), MADV_DONTFORK) != 0) fail("lock", errno);
    return lock;
}

bool SharedFile::any_locked(std::size_t first, std::size_t count) const noexcept {
    // In doubt, the holder counts as alive.
    struct flock request = write_lock(first, count);
    return fcntl(fd_, F_OFD_GETLK, &request) != 0 || request.l_type != F_UNLCK;
}

std::size_t SharedFile::size() const noexcept {
    const struct stat status = status_of(fd_);
    return S_ISREG(status.st_mode) ? static_cast<std::size_t>(status.st_size) : 0;
}

std::size_t SharedFile::allocated() const noexcept {
    return static_cast<std::size_t>(status_of(fd_).st_blocks) * 512;
}

}  // namespace varena::detail::os
