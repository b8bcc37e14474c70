#include <algorithm>
#include <cerrno>

#include <varena/vm/detail/os_memory.hpp>
#include <varena/vm/detail/shared_names.hpp>
#include <varena/vm/shared_segment.hpp>

namespace varena {

using detail::os::shared_name;
using detail::os::shared_path;
using detail::os::SharedFile;

namespace {

std::size_t checked_size(std::size_t size, const SharedSegmentOptions& options) {
    if (size == 0 || size > detail::max_request) {
        detail::bad_option(SharedSegment::name, "size", size, "from 1 to", detail::max_request);
    }
    detail::check_mode(SharedSegment::name, options.mode);
    return detail::align_up(size, detail::os::page_size());
}

bool remove_named(const std::string& name) {
    const std::optional<SharedFile> file = SharedFile::try_open(name, true);
    if (file) unlink(*file, name);
    return file.has_value();
}

}  // namespace

void detail::check_mode(const char* who, unsigned mode) {
    if (mode > 0777 || (mode & 0600U) != 0600) {
        bad_option(who, "mode", mode, "octal permissions from 0600 to 0777");
    }
}

SharedSegment SharedSegment::create_named(const std::string& checked_name, std::size_t size,
                                          const Options& options) {
    SharedSegment segment{
        SharedFile::create_unlinked(checked_name, checked_size(size, options), options.mode)};
    const SharedFile& file = segment.mapping_.file();
    if (!try_link(file, checked_name)) file.fail("create", EEXIST);
    return segment;
}

SharedSegment SharedSegment::create(std::string_view segment_name, std::size_t size,
                                    const Options& options) {
    return create_named(shared_name(segment_name), size, options);
}

SharedSegment SharedSegment::create_at(const std::filesystem::path& path, std::size_t size,
                                       const Options& options) {
    return create_named(shared_path(path), size, options);
}

SharedSegment SharedSegment::open_at(const std::filesystem::path& path) {
    return SharedSegment{SharedFile::open(shared_path(path), true)};
}

SharedSegment SharedSegment::open(std::string_view segment_name) {
    return SharedSegment{SharedFile::open(shared_name(segment_name), true)};
}

SharedSegment SharedSegment::create_anonymous(std::size_t size, const Options& options) {
    return SharedSegment{SharedFile::create_anonymous(checked_size(size, options), options.mode)};
}

SharedSegment SharedSegment::from_fd(int fd) { return SharedSegment{SharedFile::duplicate(fd)}; }

bool SharedSegment::remove(std::string_view segment_name) {
    return remove_named(shared_name(segment_name));
}

bool SharedSegment::remove_at(const std::filesystem::path& path) {
    return remove_named(shared_path(path));
}

bool SharedSegment::try_commit(std::size_t offset, std::size_t size) noexcept {
    if (offset > reserved() || size > reserved() - offset) {
        detail::refuse(Limit::reservation, reserved());
        return false;
    }
    // What can never fit must not fill the tmpfs on its way to failing.
    const SharedFile& file = mapping_.file();
    return file.has_room(size - std::min(size, committed())) && file.allocate(offset, size);
}

std::size_t SharedSegment::decommit(std::size_t offset, std::size_t size) noexcept {
    const std::size_t page = detail::os::page_size();
    const std::size_t begin = detail::align_up(std::min(offset, reserved()), page);
    const std::size_t end =
        detail::align_down(std::min(detail::saturating_add(offset, size), reserved()), page);
    if (begin >= end) return 0;
    const std::size_t before = committed();
    return mapping_.file().punch(begin, end - begin) ? before - std::min(before, committed()) : 0;
}

}  // namespace varena
