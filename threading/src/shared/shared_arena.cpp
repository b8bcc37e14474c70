#include <varena/core/misuse.hpp>
#include <varena/threading/shared_arena.hpp>
#include <varena/vm/detail/shared_names.hpp>

#include "shared/channels/channel_opening.hpp"
#include "shared/deadline.hpp"
#include "shared/inspect/audit.hpp"
#include "shared/inspect/survey.hpp"
#include "shared/opening.hpp"
#include "shared/protocol/kept_names.hpp"
#include "shared/protocol/region_slots.hpp"
#include "shared/region_access.hpp"

namespace varena {

using namespace detail::shared;
using detail::os::shared_name;
using detail::os::shared_path;

namespace {

// For a publisher that was killed before it rang the bell.
constexpr std::chrono::milliseconds tick{100};

bool has_living_holder(const Image& image, RegionId region) noexcept {
    const std::span<Word> holders = image.holders(region.slot);
    const auto word_of = [&](std::size_t word) { return holders[word].load(); };
    const std::size_t end = 64 * holders.size();
    for (std::size_t id = 0; (id = next_bit(id, end, word_of)) != end; ++id) {
        if (is_alive(image, id)) return true;
    }
    return false;
}

/// Removes the weak name of a channel whose users are all gone. Returns whether it was such.
bool try_drop_unused(Attachment& attachment, const Key& key, const Binding& found) {
    const Image& image = attachment.image();
    if (!has_weak_name(image, found.region)) return false;
    if (!has_living_holder(image, found.region)) {
        attachment.reap();
        end_if_unused(attachment.actor(), found.region.slot);
    }
    if (is_live(image, found.region)) return false;
    attachment.rebind(key, std::nullopt, Expectation::shows(found));
    return true;
}

/// What the name shows, unless that is `unwanted`.
std::optional<Region> find_other(const std::shared_ptr<Attachment>& attachment, const Key& key,
                                 const std::optional<Binding>& unwanted) {
    const Image& image = attachment->image();
    std::optional<Binding> failed;
    while (const std::optional<Binding> found = attachment->names().look_up(key)) {
        if (found == unwanted) break;
        if (try_drop_unused(*attachment, key, *found)) continue;
        const bool rooted = found->root - image.geometry().data < image.identity().capacity;
        // A region's slot outlives its names, so a hold fails only if the name has changed.
        if (found == failed && attachment->names().look_up(key) != found) continue;
        if (found == failed || (found->root != 0 && !rooted)) {
            throw std::system_error(SharedError::damaged, "varena: " + image.file().label() +
                                                              " has a name that leads nowhere");
        }
        auto hold = std::make_shared<Hold>(attachment);
        if (attachment->try_hold(found->region)) {
            hold->assume(found->region);
            race_detector::coming_in(image);
            return RegionAccess::region(
                std::move(hold), {rooted ? image.base() + found->root : nullptr, found->root_size});
        }
        failed = found;
    }
    return std::nullopt;
}

std::optional<Region> wait_for_other(const std::shared_ptr<Attachment>& attachment,
                                     std::string_view name, const Timeout& timeout,
                                     const std::optional<Binding>& unwanted) {
    check_region_name(name);
    attachment->join();
    if (timeout.stop_requested()) return std::nullopt;
    const Key key{name};
    const Bell bell = bell_for(attachment->image(), key);
    const Deadline deadline{timeout};
    for (std::optional<std::uint32_t> heard;; heard = bell.listen()) {
        std::optional<Region> found = find_other(attachment, key, unwanted);
        const Deadline::Clock::duration left = deadline.left(tick);
        if (found || left.count() == 0) return found;
        if (heard) bell.sleep(*heard, left, timeout.stop_token());
    }
}

}  // namespace

SharedArena::SharedArena(Opened opened) noexcept
    : attachment_(std::move(opened.attachment)), created_(opened.created) {}

SharedArena SharedArena::create(std::string_view arena_name, const Options& options) {
    return SharedArena{create_arena(shared_name(arena_name), options)};
}

SharedArena SharedArena::open(std::string_view arena_name) {
    return SharedArena{open_arena(shared_name(arena_name), Access::read_write)};
}

SharedArena SharedArena::open_read_only(std::string_view arena_name) {
    return SharedArena{open_arena(shared_name(arena_name), Access::read_only)};
}

SharedArena SharedArena::open_or_create(std::string_view arena_name, const Options& options) {
    return SharedArena{open_or_create_arena(shared_name(arena_name), options)};
}

bool SharedArena::remove(std::string_view arena_name) {
    return remove_arena(shared_name(arena_name));
}

SharedArena SharedArena::create_at(const std::filesystem::path& path, const Options& options) {
    return SharedArena{create_arena(shared_path(path), options)};
}

SharedArena SharedArena::open_at(const std::filesystem::path& path) {
    return SharedArena{open_arena(shared_path(path), Access::read_write)};
}

SharedArena SharedArena::open_read_only_at(const std::filesystem::path& path) {
    return SharedArena{open_arena(shared_path(path), Access::read_only)};
}

SharedArena SharedArena::open_or_create_at(const std::filesystem::path& path,
                                           const Options& options) {
    return SharedArena{open_or_create_arena(shared_path(path), options)};
}

bool SharedArena::remove_at(const std::filesystem::path& path) {
    return remove_arena(shared_path(path));
}

SharedArena SharedArena::create_anonymous(const Options& options) {
    return SharedArena{create_anonymous_arena(options)};
}

SharedArena SharedArena::from_fd(int fd) { return SharedArena{open_arena(fd)}; }

int SharedArena::fd() const noexcept { return attachment_->image().file().fd(); }
bool SharedArena::read_only() const noexcept { return attachment_->is_read_only(); }

Region SharedArena::make_region() {
    return RegionAccess::make_region(attachment_, RegionKind::plain);
}

std::optional<Region> SharedArena::find(std::string_view region_name) const {
    check_region_name(region_name);
    attachment_->join();
    return find_other(attachment_, Key{region_name}, std::nullopt);
}

std::optional<Region> SharedArena::wait_for(std::string_view region_name,
                                            const Timeout& timeout) const {
    return wait_for_other(attachment_, region_name, timeout, std::nullopt);
}

std::optional<Region> SharedArena::wait_for(std::string_view region_name, const Timeout& timeout,
                                            const Region& seen) const {
    return wait_for_other(attachment_, region_name, timeout,
                          RegionAccess::version(seen, attachment_->image()));
}

bool SharedArena::unpublish(std::string_view region_name) {
    check_region_name(region_name);
    attachment_->expect_writable();
    attachment_->join();
    return attachment_->rebind(Key{region_name}, std::nullopt).previous.has_value();
}

std::vector<std::string> SharedArena::names() const {
    std::vector<std::string> result;
    const Image& image = attachment_->image();
    for (Published& each : list_names(image)) {
        const RegionId region = each.binding.region;
        const bool is_unused = has_weak_name(image, region) && !has_living_holder(image, region);
        if (!is_kept_name(each.name) && !is_unused) result.push_back(std::move(each.name));
    }
    return result;
}

void SharedArena::deallocate(void* block, std::size_t size, std::size_t /*align*/) noexcept {
    attachment_->deallocate(block, size);
}

Handle SharedArena::handle_of(const void* block) const noexcept {
    const Image& image = attachment_->image();
    race_detector::going_out(image);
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

std::size_t SharedArena::reap() {
    attachment_->expect_writable();
    const std::size_t reaped = attachment_->reap();
    if (attachment_->try_join())
        for_each_channel(*this, [](Channel& each) { each.recover_from_deaths(); });
    return reaped;
}

std::size_t SharedArena::trim() noexcept { return attachment_->trim(); }
Stats SharedArena::stats() const noexcept { return stats_of(attachment_->image()); }
CheckReport SharedArena::check() const { return audit(attachment_->image()); }

MemoryMap SharedArena::memory_map() const {
    attachment_->image().file().expect_intact();
    return survey(attachment_->image()).map;
}

}  // namespace varena
