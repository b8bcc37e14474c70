#include <varena/core/detail/text.hpp>
#include <varena/core/misuse.hpp>
#include <varena/threading/region.hpp>

#include "shared/protocol/reclaim.hpp"
#include "shared/region_access.hpp"

namespace varena {

using namespace detail::shared;

namespace {

bool is_held(Hold* hold) noexcept {
    if (hold != nullptr) [[likely]]
        return hold->counted() || hold->try_renew();
    detail::refuse(Limit::released);
    return false;
}

bool belongs(const Block& block, const Hold& hold) noexcept {
    return block.tag != nullptr && region_of(*block.tag) == hold.region().slot;
}

Hold& expect_held(Hold* hold) {
    if (is_held(hold)) return *hold;
    if (detail::last_limit() != Limit::released) detail::raise_refusal(Region::name);
    throw std::invalid_argument(
        std::string("varena::Region: it holds nothing, because ") +
        (hold != nullptr ? Hold::ended_before_use : "it was released or moved from"));
}

[[gnu::always_inline]] inline void* try_allocate_usual(Hold* hold, std::size_t size,
                                                       std::size_t align) noexcept {
    if (hold == nullptr || !hold->counted()) [[unlikely]]
        return nullptr;
    return hold->attachment().try_allocate_usual(hold->region(), size, align);
}

[[gnu::noinline]] void* allocate_or_refuse(Hold* hold, std::size_t size,
                                           std::size_t align) noexcept {
    return is_held(hold) ? hold->attachment().allocate(hold->region(), size, align) : nullptr;
}

[[gnu::noinline]] void* allocate_or_throw(Hold* hold, std::size_t size, std::size_t align) {
    if (hold != nullptr) hold->attachment().expect_writable();
    void* block = allocate_or_refuse(hold, size, align);
    if (block == nullptr) detail::raise_refusal(Region::name, size, align);
    return block;
}

Binding binding_in(const Hold& hold, Root root, const Image& image) {
    const Image& own = hold.attachment().image();
    if (!own.is_same_arena(image)) {
        throw std::invalid_argument("varena::Region: it belongs to another arena than " +
                                    image.file().label());
    }
    if (root.pointer == nullptr) return {hold.region()};
    return {hold.region(), detail::address_of(root.pointer) - detail::address_of(own.base()),
            root.size};
}

}  // namespace

Hold& RegionAccess::hold(const Region& region) { return expect_held(region.hold_.get()); }

Binding RegionAccess::binding(const Region& region, Root root, const Image& image) {
    const Binding binding = binding_in(hold(region), root, image);
    if (root.pointer != nullptr && !region.owns(root.pointer)) {
        throw std::invalid_argument(
            "varena::Region: the root is not in one of the region's blocks");
    }
    return binding;
}

Binding RegionAccess::version(const Region& region, const Image& image) {
    return binding_in(hold(region), region.root_, image);
}

void* Region::allocate(std::size_t size, std::size_t align) {
    Hold* hold = hold_.get();
    if (void* block = try_allocate_usual(hold, size, align)) [[likely]]
        return block;
    return allocate_or_throw(hold, size, align);
}

void* Region::reallocate(void* block, std::size_t old_size, std::size_t new_size,
                         std::size_t align) {
    if (hold_ != nullptr) hold_->attachment().expect_writable();
    void* moved = try_reallocate(block, old_size, new_size, align);
    if (moved == nullptr) detail::raise_refusal(name, new_size, align);
    return moved;
}

void* Region::try_reallocate(void* block, std::size_t old_size, std::size_t new_size,
                             std::size_t align) noexcept {
    // Else blocks that grow in turn, and stand in each other's way, would move at every chunk.
    const std::size_t roomy = old_size + old_size / 4;
    if (block != nullptr && old_size > max_small && old_size < new_size && new_size < roomy &&
        !try_resize(block, old_size, new_size)) {
        if (void* moved = AllocatorBase::try_reallocate(block, old_size, roomy, align))
            return moved;
    }
    return AllocatorBase::try_reallocate(block, old_size, new_size, align);
}

void* Region::try_allocate(std::size_t size, std::size_t align) noexcept {
    Hold* hold = hold_.get();
    if (void* block = try_allocate_usual(hold, size, align)) [[likely]]
        return block;
    return allocate_or_refuse(hold, size, align);
}

void Region::deallocate(void* block, std::size_t size, std::size_t /*align*/) noexcept {
    if (hold_ != nullptr) [[likely]] {
        hold_->attachment().deallocate(block, size);
    } else if (block != nullptr) {
        detail::misuse(MisuseKind::foreign_pointer, name, block);
    }
}

bool Region::try_resize(void* block, std::size_t old_size, std::size_t new_size) noexcept {
    if (!held() || hold_->attachment().is_read_only()) return false;
    const Image& image = hold_->attachment().image();
    const Block found = block_at(image, image.position_of(block));
    if (!belongs(found, *hold_)) return false;
    // A run that has an owner is being lengthened, perhaps by the dead, and may lack chunks.
    const bool is_settled = found.state.kind() != ChunkState::run || found.state.owner() == 0;
    const std::size_t usable = is_settled ? image.block_size(found.state) : old_size;
    if (new_size <= usable) return new_size >= usable / 2;
    return is_settled && found.state.kind() == ChunkState::run &&
           new_size <= image.identity().capacity &&
           try_grow_in_place(hold_->attachment().actor(), found.chunk(),
                             detail::divide_up(new_size, chunk_size));
}

void* Region::adopt(Handle handle) noexcept {
    if (!held() || !hold_->attachment().check_writable(this)) return nullptr;
    const Image& image = hold_->attachment().image();
    const std::uint32_t owner = region_of(static_cast<std::uint32_t>(handle.proof));
    if (image.is_region(owner) && is_channel(image.region_state(owner).incarnation()))
        return nullptr;
    void* block = detail::shared::adopt(image, handle, hold_->region().slot);
    race_detector::coming_in(image);
    return block;
}

bool RegionAccess::publish_if(Region& region, std::string_view name, Root root,
                              const Expectation& condition) {
    Attachment& attachment = hold(region).attachment();
    attachment.expect_writable();
    check_region_name(name);
    const Rebinding result =
        attachment.rebind(Key{name}, binding(region, root, attachment.image()), condition);
    if (result.outcome == Rebinding::channel) {
        throw std::invalid_argument("varena::Region: the name \"" + detail::printable(name) +
                                    "\" is that of a queue or a topic, whose messages would be "
                                    "lost; choose another name, or unpublish it first");
    }
    if (result.outcome == Rebinding::done) region.root_ = root;
    return result.outcome == Rebinding::done;
}

void Region::replace(std::string_view region_name, Root root) {
    RegionAccess::publish_if(*this, region_name, root, Expectation::always());
}

bool Region::try_replace(std::string_view region_name, Root root, const Region* seen) {
    const Image& image = RegionAccess::hold(*this).attachment().image();
    return RegionAccess::publish_if(*this, region_name, root,
                                    seen != nullptr
                                        ? Expectation::shows(RegionAccess::version(*seen, image))
                                        : Expectation::absent());
}

void Region::expect_root_of(std::size_t size) const {
    if (root_.pointer == nullptr) return;
    const Image& image = hold_->attachment().image();
    const std::size_t has = root_bytes(image, image.position_of(root_.pointer), root_.size);
    if (size <= has) return;
    throw std::invalid_argument("varena::Region: its root has " + std::to_string(has) +
                                " bytes, but the type needs " + std::to_string(size));
}

bool Region::held() const noexcept { return is_held(hold_.get()); }

bool Region::owns(const void* block) const noexcept {
    if (!held()) return false;
    const Image& image = hold_->attachment().image();
    return belongs(block_around(image, image.position_of(block)), *hold_);
}

Stats Region::stats() const noexcept {
    if (!held()) return {};
    const std::size_t used = live_bytes(hold_->attachment().image(), hold_->region().slot);
    return {.used = used, .peak = used, .committed = used, .reserved = used};
}

std::byte* Region::arena() const { return expect_held(hold_.get()).attachment().image().base(); }
RegionId Region::id() const { return expect_held(hold_.get()).region(); }

}  // namespace varena
