#include <varena/threading/region.hpp>
#include <varena/threading/shared_allocator.hpp>

#include "shared/hold.hpp"

namespace varena::detail::shared {
namespace {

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
            refuse(Limit::released, 0,
                   attachment.is_inherited() ? Hold::ended_before_use : nullptr);
        }
    }
    if (block == nullptr) raise_refusal(Region::name, size, align);
    return block;
}

}  // namespace

void* allocate_in(std::byte* arena, RegionId region, std::size_t size, std::size_t align) {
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

void deallocate_in(std::byte* arena, RegionId region, void* block, std::size_t size) noexcept {
    Attachment& attachment = Attachment::of(arena);
    if (attachment.holds(region)) [[likely]] {
        attachment.deallocate(block, size);
    } else {
        attachment.deallocate_unheld(region, block, size);
    }
}

}  // namespace varena::detail::shared
