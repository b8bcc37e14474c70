#include <varena/core/misuse.hpp>
#include <varena/threading/region.hpp>

#include "shared/hold.hpp"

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

}  // namespace

void* Region::try_allocate(std::size_t size, std::size_t align) noexcept {
    Hold* hold = hold_.get();
    if (!is_held(hold)) [[unlikely]]
        return nullptr;
    return hold->attachment().allocate(hold->region().slot, size, align);
}

void Region::deallocate(void* block, std::size_t /*size*/, std::size_t /*align*/) noexcept {
    if (hold_ != nullptr) [[likely]] {
        hold_->attachment().deallocate(block);
    } else if (block != nullptr) {
        detail::misuse(MisuseKind::foreign_pointer, name, block);
    }
}

bool Region::try_resize(void* block, std::size_t /*old_size*/, std::size_t new_size) noexcept {
    if (!held()) return false;
    const Image& image = hold_->attachment().image();
    const Block found = block_at(image, image.position_of(block));
    if (!belongs(found, *hold_)) return false;
    const std::size_t usable = image.block_size(found.state);
    return new_size <= usable && new_size >= usable / 2;
}

void* Region::adopt(Handle handle) noexcept {
    if (!held()) return nullptr;
    return detail::shared::adopt(hold_->attachment().image(), handle, hold_->region().slot);
}

void Region::publish(std::string_view region_name, const void* root) {
    const Hold& hold = expect_held(hold_.get());
    check_region_name(region_name);
    if (root != nullptr && !owns(root)) {
        throw std::invalid_argument(
            "varena::Region: the root is not in one of the region's blocks");
    }
    const std::size_t offset =
        root != nullptr ? detail::address_of(root) - detail::address_of(arena()) : 0;
    hold.attachment().rebind(region_name, Binding{hold.region(), offset});
    root_ = root;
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
                                  std::size_t align) noexcept {
    Attachment& attachment = Attachment::of(arena);
    if (attachment.holds(region)) [[likely]]
        return attachment.allocate(region.slot, size, align);

    // A name or another process keeps the region alive, if anything does.
    if (!attachment.try_join()) return nullptr;
    if (!attachment.try_hold(region)) {
        return refuse(Limit::released, 0,
                      attachment.is_inherited() ? Hold::ended_before_use : nullptr);
    }
    void* block = attachment.allocate(region.slot, size, align);
    attachment.let_go(region);
    return block;
}

void detail::shared::deallocate_in(std::byte* arena, void* block) noexcept {
    Attachment::of(arena).deallocate(block);
}

}  // namespace varena
