#include <cerrno>

#include <varena/core/misuse.hpp>
#include <varena/threading/shared_arena.hpp>
#include <varena/vm/detail/shared_names.hpp>

#include "shared/format/header.hpp"
#include "shared/hold.hpp"
#include "shared/inspect/audit.hpp"
#include "shared/inspect/survey.hpp"

namespace varena {

using namespace detail::shared;
using detail::os::shared_name;
using detail::os::SharedFile;

namespace {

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

/// Null if the arena went with its last user.
std::shared_ptr<Attachment> try_attach(SharedFile file, const std::string& name) {
    auto attachment = std::make_shared<Attachment>(std::move(file), true);
    const Image& image = attachment->image();
    if (!close_if_unused(image)) {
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

SharedArena SharedArena::create(std::string_view arena_name, const Options& options) {
    const std::string bare = shared_name(arena_name);
    const std::shared_ptr<Attachment> fresh = draft(bare, options);
    while (!try_link(fresh->image().file(), bare)) {
        if (!clear_abandoned(bare)) fresh->image().file().fail("create", EEXIST);
    }
    return {fresh, true};
}

SharedArena SharedArena::open(std::string_view arena_name) {
    const std::string bare = shared_name(arena_name);
    while (true) {
        if (auto attachment = try_attach(SharedFile::open(bare, true), bare)) {
            return {std::move(attachment), false};
        }
    }
}

SharedArena SharedArena::open_or_create(std::string_view arena_name, const Options& options) {
    const std::string bare = shared_name(arena_name);
    make_identity(options);  // Bad options are an error whoever comes first.
    while (true) {
        if (std::optional<SharedFile> file = SharedFile::try_open(bare, true)) {
            if (auto found = try_attach(std::move(*file), bare)) return {std::move(found), false};
        } else if (auto fresh = draft(bare, options); try_link(fresh->image().file(), bare)) {
            return {std::move(fresh), true};
        }
    }
}

SharedArena SharedArena::create_anonymous(const Options& options) {
    return {draft({}, options), true};
}

SharedArena SharedArena::from_fd(int fd) {
    auto attachment = std::make_shared<Attachment>(SharedFile::duplicate(fd), true);
    attachment->join();
    enter(
        attachment->image());  // If it is closed, its name is gone, and the descriptor still good.
    return {std::move(attachment), false};
}

bool SharedArena::remove(std::string_view arena_name) {
    const std::string bare = shared_name(arena_name);
    const std::optional<SharedFile> file = SharedFile::try_open(bare, true);
    if (!file) return false;
    expect_arena(*file);
    unlink(*file, bare);
    return true;
}

int SharedArena::fd() const noexcept { return attachment_->image().file().fd(); }

Region SharedArena::make_region() {
    attachment_->join();
    auto hold = std::make_shared<Hold>(attachment_);
    hold->assume(attachment_->begin_region());
    return {std::move(hold), nullptr};
}

std::optional<Region> SharedArena::find(std::string_view region_name) const {
    check_region_name(region_name);
    attachment_->join();
    const Image& image = attachment_->image();
    auto hold = std::make_shared<Hold>(attachment_);
    std::optional<Binding> failed;
    while (const std::optional<Binding> found = look_up(image, region_name)) {
        const bool rooted = found->root - image.geometry().data < image.identity().capacity;
        // A region outlives its names, so a hold fails only if the name has changed.
        if (found == failed || (found->root != 0 && !rooted)) {
            throw std::system_error(SharedError::damaged, "varena: " + image.file().label() +
                                                              " has a name that leads nowhere");
        }
        if (attachment_->try_hold(found->region)) {
            hold->assume(found->region);
            return Region{std::move(hold), rooted ? image.base() + found->root : nullptr};
        }
        failed = found;
    }
    return std::nullopt;
}

bool SharedArena::unpublish(std::string_view region_name) {
    check_region_name(region_name);
    attachment_->join();
    return attachment_->rebind(region_name, std::nullopt);
}

std::vector<std::string> SharedArena::names() const {
    std::vector<std::string> result;
    for (Published& each : list_names(attachment_->image())) result.push_back(std::move(each.name));
    return result;
}

void SharedArena::deallocate(void* block, std::size_t /*size*/, std::size_t /*align*/) noexcept {
    attachment_->deallocate(block);
}

Handle SharedArena::handle_of(const void* block) const noexcept {
    const Image& image = attachment_->image();
    const Block found = block_at(image, image.position_of(block));
    const Handle handle = found.tag != nullptr ? detail::shared::handle_of(image, found) : Handle{};
    if (handle == Handle{} && block != nullptr) {
        detail::misuse(MisuseKind::foreign_pointer, name, block);
    }
    return handle;
}

bool SharedArena::owns(const void* pointer) const noexcept {
    const Image& image = attachment_->image();
    return image.position_of(pointer) < image.identity().capacity;
}

std::size_t SharedArena::offset_of(const void* pointer) const {
    if (pointer == nullptr) return 0;
    if (!owns(pointer)) {
        throw std::out_of_range("varena::SharedArena: the pointer is not in this mapping's blocks");
    }
    return detail::address_of(pointer) - detail::address_of(attachment_->image().base());
}

void* SharedArena::address_at(std::size_t offset) const {
    if (offset == 0) return nullptr;
    void* pointer = detail::pointer_to(detail::address_of(attachment_->image().base()) + offset);
    if (!owns(pointer)) {
        throw std::out_of_range("varena::SharedArena: the offset " + std::to_string(offset) +
                                " is outside the arena's blocks");
    }
    return pointer;
}

std::size_t SharedArena::reap() { return attachment_->reap(); }
std::size_t SharedArena::trim() noexcept { return attachment_->trim(); }
Stats SharedArena::stats() const noexcept { return stats_of(attachment_->image()); }
CheckReport SharedArena::check() const { return audit(attachment_->image()); }

MemoryMap SharedArena::memory_map() const {
    attachment_->image().file().expect_intact();
    return survey(attachment_->image()).map;
}

}  // namespace varena
