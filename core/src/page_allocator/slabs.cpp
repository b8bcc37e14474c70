#include "observer.hpp"

namespace varena {

using detail::PageRecord;

namespace {

constexpr std::size_t page = PageRecord::page_size;

constexpr bool wastes_little(std::size_t pages, std::size_t block_size) noexcept {
    return pages * page % block_size <= pages * page / 8;
}

constexpr std::size_t fewest_pages(std::size_t block_size) noexcept {
    std::size_t pages = 1;
    while (!wastes_little(pages, block_size)) ++pages;
    return pages;
}

// A slab of many blocks seldom fills or empties, but a small region cannot afford one per class.
constexpr std::size_t preferred_pages(std::size_t block_size, std::size_t region_pages) noexcept {
    constexpr std::size_t blocks = 128;
    std::size_t pages = std::min(
        {detail::divide_up(blocks * block_size, page), region_pages / 128, std::size_t{32}});
    while (pages != 0 && !wastes_little(pages, block_size)) --pages;
    return std::max(pages, fewest_pages(block_size));
}

}  // namespace

void* PageAllocator::allocate_small(std::size_t size_class) noexcept {
    PageRecord* slab = state_.slabs[size_class];
    // Only the head hands out blocks, so only it can be full.
    if (slab != nullptr && slab->free.first == nullptr) {
        unlist(*slab);
        slab->countdown = 1;
        slab = state_.slabs[size_class];
    }
    if (slab == nullptr) slab = add_slab(size_class);
    if (slab == nullptr) return nullptr;
    return hand_out(*slab, observer_ != nullptr ? slab->free.pop_watched() : slab->free.pop());
}

PageRecord* PageAllocator::add_slab(std::size_t size_class) noexcept {
    const std::size_t block_size = detail::class_size(size_class);
    PageRecord* slab = table_.take(preferred_pages(block_size, table_.bitmap().size()), page);
    if (slab == nullptr) slab = table_.take(fewest_pages(block_size), page);
    if (slab == nullptr) return nullptr;
    for (std::uint8_t index = 0; index != slab->pages; ++index) {
        slab[index].kind = PageRecord::Kind::slab;
        slab[index].from_first = index;
    }
    slab->block_size = static_cast<std::uint16_t>(block_size);
    slab->capacity = static_cast<std::uint16_t>(slab->pages * page / block_size);
    const bool watched = detail::annotate::watched();
    const bool spread = detail::annotate::redzone() != 0;
    for (std::size_t position = slab->capacity; position-- != 0;) {
        const std::size_t index =
            spread ? detail::spread_index(position, slab->capacity) : position;
        void* block = detail::pointer_to(table_.address_of(*slab) + index * block_size);
        watched ? slab->free.push_watched(block) : slab->free.push(block);
    }
    list(*slab);
    return slab;
}

void PageAllocator::attend_to(PageRecord& slab) noexcept {
    if (!slab.listed) {
        list(slab);
        slab.countdown = static_cast<std::uint16_t>(slab.capacity - 1);
        if (slab.countdown != 0) return;
    }
    // One empty slab stays in each class, so that a block that comes and goes takes no pages.
    PageRecord*& spare = state_.spares[detail::class_of(slab.block_size)];
    if (spare == nullptr || spare == &slab || spare->live_blocks() != 0) {
        spare = &slab;
    } else {
        unlist(slab);
        table_.give_back(slab);
    }
}

// At the tail, where it gathers more free blocks before its turn comes.
void PageAllocator::list(PageRecord& slab) noexcept {
    PageRecord*& head = state_.slabs[detail::class_of(slab.block_size)];
    const std::uint32_t index = table_.index_of(slab);
    if (head == nullptr) {
        head = &slab;
        slab.previous = index;
    }
    slab.next = table_.index_of(*head);
    slab.previous = std::exchange(head->previous, index);
    table_.at(slab.previous).next = index;
    slab.listed = true;
}

void PageAllocator::unlist(PageRecord& slab) noexcept {
    PageRecord*& head = state_.slabs[detail::class_of(slab.block_size)];
    PageRecord& next = table_.at(slab.next);
    next.previous = slab.previous;
    table_.at(slab.previous).next = slab.next;
    if (head == &slab) head = &next != &slab ? &next : nullptr;
    slab.listed = false;
}

bool PageAllocator::release_spares() noexcept {
    const std::size_t before = table_.taken();
    for (PageRecord*& spare : state_.spares) {
        PageRecord* slab = std::exchange(spare, nullptr);
        if (slab == nullptr || slab->live_blocks() != 0) continue;
        unlist(*slab);
        table_.give_back(*slab);
    }
    const std::size_t pages = before - table_.taken();
    if (pages != 0 && observer_ != nullptr) {
        Observer::notify(observer_->options.on_release, {nullptr, 0, pages});
    }
    return pages != 0;
}

}  // namespace varena
