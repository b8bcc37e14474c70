#include "shared/opening.hpp"

#include <cerrno>
#include <sstream>

#include <varena/vm/detail/shared_names.hpp>

#include "shared/attachment.hpp"
#include "shared/format/header.hpp"
#include "shared/protocol/upgrade.hpp"

namespace varena::detail::shared {
namespace {

using os::SharedFile;

constexpr unsigned any_mode = 0777;

void remove_abandoned(const SharedFile& file, const std::string& name) {
    try {
        unlink(file, name);
    } catch (const std::system_error& error) {
        if (error.code() != std::errc::operation_not_permitted &&
            error.code() != std::errc::permission_denied)
            throw;
        throw std::system_error(
            error.code(),
            "varena: " + file.label() +
                " ended with its last user, but another user owns its name, and must remove it");
    }
}

void expect_mode_within(const SharedFile& file, unsigned widest) {
    if ((file.mode() & ~widest) == 0) return;
    std::ostringstream text;
    text << std::oct << "varena: " << file.label() << " has the mode 0" << file.mode()
         << ", which is wider than the 0" << widest << " that was asked for";
    throw std::system_error(SharedError::mismatch, text.str());
}

/// Null if the arena went with its last user.
std::shared_ptr<Attachment> try_attach(SharedFile file, const std::string& name,
                                       unsigned widest_mode = any_mode) {
    auto attachment = std::make_shared<Attachment>(std::move(file), true);
    const Image& image = attachment->image();
    if (!close_if_unused(image)) {
        expect_mode_within(image.file(), widest_mode);
        upgrade(attachment->image());
        attachment->join();
        attachment->set_name(name);
        if (enter(image)) return attachment;
    }
    remove_abandoned(image.file(), name);
    return nullptr;
}

/// A whole arena with its first participant, which nobody else can see yet.
std::shared_ptr<Attachment> draft(const std::string& name, const SharedArenaOptions& options) {
    const Identity identity = make_identity(options);
    const std::size_t size = Geometry{identity}.file_size;
    auto attachment = std::make_shared<Attachment>(
        name.empty() ? SharedFile::create_anonymous(size, options.mode)
                     : SharedFile::create_unlinked(name, size, options.mode),
        identity);
    attachment->join();
    attachment->set_name(name);
    return attachment;
}

/// Removes a name whose arena should have gone with its last user. Returns whether it is free now.
bool clear_abandoned(const std::string& name) {
    std::optional<Image> image;
    try {
        std::optional<SharedFile> file = SharedFile::try_open(name, true);
        if (!file) return true;
        image.emplace(std::move(*file), true);
    } catch (const std::system_error&) {
        return false;  // It is someone else's, and the caller reports that the name is taken.
    }
    if (!close_if_unused(*image)) return false;
    remove_abandoned(image->file(), name);
    return true;
}

}  // namespace

Opened create_arena(const std::string& name, const SharedArenaOptions& options) {
    const std::shared_ptr<Attachment> fresh = draft(name, options);
    while (!try_link(fresh->image().file(), name)) {
        if (!clear_abandoned(name)) fresh->image().file().fail("create", EEXIST);
    }
    return {fresh, true};
}

Opened create_anonymous_arena(const SharedArenaOptions& options) {
    return {draft({}, options), true};
}

Opened open_arena(const std::string& name, Access access) {
    std::shared_ptr<Attachment> attachment;
    while (attachment == nullptr) attachment = try_attach(SharedFile::open(name, true), name);
    if (access == Access::read_only) attachment->make_read_only();
    return {std::move(attachment), false};
}

Opened open_or_create_arena(const std::string& name, const SharedArenaOptions& options) {
    make_identity(options);  // Bad options are an error whoever comes first.
    const unsigned widest_mode = options.mode.is_named() ? unsigned{options.mode} : any_mode;
    while (true) {
        if (std::optional<SharedFile> file = SharedFile::try_open(name, true)) {
            if (auto found = try_attach(std::move(*file), name, widest_mode))
                return {std::move(found), false};
        } else if (auto fresh = draft(name, options); try_link(fresh->image().file(), name)) {
            return {std::move(fresh), true};
        }
    }
}

Opened open_arena(int fd) {
    auto attachment = std::make_shared<Attachment>(SharedFile::duplicate(fd), true);
    upgrade(attachment->image());
    attachment->join();
    // If the arena is closed, its name is gone, and the descriptor is still good.
    enter(attachment->image());
    return {std::move(attachment), false};
}

bool remove_arena(const std::string& name) {
    const std::optional<SharedFile> file = SharedFile::try_open(name, true);
    if (!file) return false;
    expect_arena(*file);
    unlink(*file, name);
    return true;
}

}  // namespace varena::detail::shared
