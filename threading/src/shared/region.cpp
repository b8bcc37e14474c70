#include <varena/core/misuse.hpp>
#include <varena/threading/region.hpp>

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

[[gnu::noinline]] void* hold_and_allocate(Attachment& attachment, RegionId region, std::size_t size,
                                          std::size_t align) {
    attachment.expect_writable();
    void* block = nullptr;
    if (attachment.holds(region)) {
        block = attachment.allocate(region, size, align);
    } else if (attachment.try_join()) {
        // A name or another process keeps the region alive, if anything does.
        if (attachment.try_hold(region)) {
            block = attachment.allocate(region, size, align);
            attachment.let_go(region);
        } else {
            detail::refuse(Limit::released, 0,
                           attachment.is_inherited() ? Hold::ended_before_use : nullptr);
        }
    }
    if (block == nullptr) detail::raise_refusal(Region::name, size, align);
    return block;
}

Binding binding_in(const Hold& hold, const void* root, const Image& image) {
    const Image& own = hold.attachment().image();
    if (&own != &image && !own.is_same_arena(image)) {
        throw std::invalid_argument("varena::Region: it belongs to another arena than " +
                                    image.file().label());
    }
    return {hold.region(),
            root != nullptr ? detail::address_of(root) - detail::address_of(own.base()) : 0};
}

}  // namespace

Hold& RegionAccess::hold(const Region& region) { return expect_held(region.hold_.get()); }

Binding RegionAccess::binding(const Region& region, const void* root, const Image& image) {
    const Binding binding = binding_in(hold(region), root, image);
    if (root != nullptr && !region.owns(root)) {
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
    return AllocatorBase::reallocate(block, old_size, new_size, align);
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

bool Region::try_resize(void* block, std::size_t /*old_size*/, std::size_t new_size) noexcept {
    if (!held() || hold_->attachment().is_read_only()) return false;
    const Image& image = hold_->attachment().image();
    const Block found = block_at(image, image.position_of(block));
    if (!belongs(found, *hold_)) return false;
    const std::size_t usable = image.block_size(found.state);
    return new_size <= usable && new_size >= usable / 2;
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

bool Region::publish_if(std::string_view region_name, const void* root,
                        const Expectation& condition) {
    Attachment& attachment = RegionAccess::hold(*this).attachment();
    attachment.expect_writable();
    check_region_name(region_name);
    const Binding binding = RegionAccess::binding(*this, root, attachment.image());
    if (attachment.rebind(Key{region_name}, binding, condition).outcome == Rebinding::lost)
        return false;
    root_ = root;
    return true;
}

void Region::publish(std::string_view region_name, const void* root) {
    publish_if(region_name, root, Expectation::always());
}

bool Region::try_publish(std::string_view region_name, const void* root) {
    return publish_if(region_name, root, Expectation::absent());
}

bool Region::try_publish(std::string_view region_name, const void* root, const Region& seen) {
    const Image& image = RegionAccess::hold(*this).attachment().image();
    return publish_if(region_name, root, Expectation::shows(RegionAccess::version(seen, image)));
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

void* detail::shared::allocate_in(std::byte* arena, RegionId region, std::size_t size,
                                  std::size_t align) {
    Attachment& attachment = Attachment::of(arena);
    const Image& image = attachment.image();
    SlabCache* cache = attachment.any_cache(size, align);
    if (cache != nullptr && image.is_region(region.slot)) [[likely]] {
        void* block = attachment.holds(region) ? cache->try_pop(image, region)
                                               : cache->try_pop_unheld(image, region);
        if (block != nullptr) [[likely]]
            return block;
    }
    return hold_and_allocate(attachment, region, size, align);
}

void detail::shared::deallocate_in(std::byte* arena, RegionId region, void* block,
                                   std::size_t size) noexcept {
    Attachment& attachment = Attachment::of(arena);
    if (attachment.holds(region)) [[likely]] {
        attachment.deallocate(block, size);
    } else {
        attachment.deallocate_unheld(region, block, size);
    }
}

}  // namespace varena
