#include <algorithm>
#include <cerrno>
#include <system_error>

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <varena/core/detail/cancellation.hpp>
#include <varena/core/detail/text.hpp>
#include <varena/core/errors.hpp>
#include <varena/core/literals.hpp>
#include <varena/vm/detail/shared_names.hpp>

namespace varena::detail::os {
namespace {

// A signal makes tmpfs undo a whole fallocate, so a long one might never finish.
constexpr std::size_t piece_size = 1_MiB;

std::string quote(const std::string& name) { return '"' + name + '"'; }

struct stat status_of(int fd) noexcept {
    struct stat status{};
    return fstat(fd, &status) == 0 ? status : decltype(status){};
}

bool change_range(int fd, int mode, std::size_t offset, std::size_t size) noexcept {
    const NoCancellation uncancelled;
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

bool is_declined(int error) noexcept {
    return error == ENOSYS || error == EINVAL || error == EOPNOTSUPP || error == EPERM ||
           error == ENOLCK;
}

}  // namespace

std::string SharedFile::label() const { return printable(label_); }

void SharedFile::raise(const char* action, int error, const std::string& cause) const {
    const std::string what = std::string("varena: cannot ") + action + " " + label();
    if (descriptor_ && !is_intact()) {
        throw std::system_error(EBADF, std::generic_category(),
                                "varena: cannot use " + label() + ": " + lost);
    }
    throw std::system_error(error, std::generic_category(), what + cause);
}

void SharedFile::fail(const char* action, int error) const { raise(action, error, {}); }

void SharedFile::fail_for_lack_of(const char* feature, const char* action, int error) const {
    if (!is_declined(error)) fail(action, error);
    raise(action, error, std::string(": this kernel, file system or sandbox lacks ") + feature);
}

void SharedFile::expect_intact() const {
    if (!is_intact()) fail("use", EBADF);
}

void SharedFile::prepare(std::size_t size, unsigned mode) const {
    if (fchmod(fd(), mode) != 0) fail("create", errno);
    // Past this limit, ftruncate would raise SIGXFSZ.
    rlimit limit{};
    if (getrlimit(RLIMIT_FSIZE, &limit) == 0 && size > limit.rlim_cur) {
        fail("stay within RLIMIT_FSIZE with", EFBIG);
    }
    if (ftruncate(fd(), static_cast<off_t>(size)) != 0) fail("set the size of", errno);
}

SharedFile SharedFile::create_unlinked(const std::string& name, std::size_t size, unsigned mode) {
    SharedFile file{quote(name)};
    const std::string path = path_of(name);
    const std::string directory = path.substr(0, path.rfind('/') + 1);
    file.descriptor_ =
        Descriptor{[&] { return ::open(directory.c_str(), O_TMPFILE | O_RDWR | O_CLOEXEC, 0600); }};
    if (!file.descriptor_) {
        const int error = errno == EISDIR ? EOPNOTSUPP : errno;
        if (error == ENOENT) file.raise("create", error, ": there is no " + printable(directory));
        file.fail_for_lack_of("O_TMPFILE", "create", error);
    }
    file.prepare(size, mode);
    return file;
}

SharedFile SharedFile::create_anonymous(std::size_t size, unsigned mode) {
    SharedFile file{"anonymous shared memory"};
    file.descriptor_ =
        Descriptor{[] { return memfd_create("varena", MFD_CLOEXEC | MFD_ALLOW_SEALING); }};
    if (!file.descriptor_) file.fail_for_lack_of("memfd_create", "create", errno);
    file.prepare(size, mode);
    if (fcntl(file.fd(), F_ADD_SEALS, F_SEAL_SHRINK) != 0) {
        file.fail_for_lack_of("F_ADD_SEALS", "seal", errno);
    }
    return file;
}

std::optional<SharedFile> SharedFile::try_open(const std::string& name, bool writable) {
    SharedFile file{quote(name)};
    const std::string path = path_of(name);
    // Anyone can put a link, a FIFO or a terminal into the directory.
    const int flags =
        (writable ? O_RDWR : O_RDONLY) | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY;
    file.descriptor_ = Descriptor{[&] { return ::open(path.c_str(), flags); }};
    if (file.descriptor_) return file;
    if (errno == ELOOP) file.fail("follow the symbolic link", ELOOP);
    if (writable && (errno == EROFS || errno == EACCES))
        file.raise("open", errno, " for writing, which even an arena's reader needs");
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
    const int flags = fcntl(fd, F_GETFL);
    if (flags < 0) file.fail("use", errno);
    if ((flags & O_ACCMODE) != O_RDWR) file.fail("read and write", EACCES);
    file.descriptor_ = Descriptor{[&] { return fcntl(fd, F_DUPFD_CLOEXEC, STDERR_FILENO + 1); }};
    if (!file.descriptor_) file.fail("use", errno);
    return file;
}

std::string SharedFile::path_in_proc() const {
    const int number = fd();
    if (number < 0) fail("use", EBADF);
    return "/proc/thread-self/fd/" + std::to_string(number);
}

Descriptor SharedFile::try_reopen() const {
    const std::string path = path_in_proc();
    Descriptor fresh{[&] { return ::open(path.c_str(), O_RDWR | O_CLOEXEC); },
                     Descriptor::InChild::closed};
    if (fresh && !fresh.has_file_of(descriptor_)) fail("use", EBADF);
    return fresh;
}

bool SharedFile::has_room(std::size_t size) const noexcept {
    const Space space = space_of(fd());
    if (space.total == 0 || size <= space.free) return true;
    refuse(Limit::file_system, space.total);
    return false;
}

bool SharedFile::allocate(std::size_t offset, std::size_t size) const noexcept {
    for (std::size_t done = 0; done < size; done += piece_size) {
        if (change_range(fd(), 0, offset + done, std::min(piece_size, size - done))) continue;
        if (errno == EBADF) {
            refuse(Limit::attachment, 0, lost);
        } else if (errno == ENOMEM) {
            refuse(Limit::commit);
        } else if (is_declined(errno)) {
            refuse(Limit::file_system, 0, "this kernel, file system or sandbox lacks fallocate");
        } else {
            refuse(Limit::file_system, space_of(fd()).total);
        }
        return false;
    }
    return true;
}

void SharedFile::expect_allocation() const {
    if (!change_range(fd(), 0, 0, 1) && is_declined(errno))
        fail_for_lack_of("fallocate", "use", errno);
}

bool SharedFile::punch(std::size_t offset, std::size_t size) const noexcept {
    return size == 0 ||
           change_range(fd(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset, size);
}

std::size_t SharedFile::read(std::span<std::byte> into, std::size_t offset) const {
    expect_intact();
    if (size() == 0) return 0;
    const NoCancellation uncancelled;
    const ssize_t count = pread(fd(), into.data(), into.size(), static_cast<off_t>(offset));
    if (count < 0) fail("read", errno);
    return static_cast<std::size_t>(count);
}

std::size_t SharedFile::size() const noexcept {
    const struct stat status = status_of(fd());
    return S_ISREG(status.st_mode) ? static_cast<std::size_t>(status.st_size) : 0;
}

unsigned SharedFile::mode() const noexcept { return status_of(fd()).st_mode & 0777U; }

std::size_t SharedFile::allocated() const noexcept {
    return static_cast<std::size_t>(status_of(fd()).st_blocks) * 512;
}

}  // namespace varena::detail::os
