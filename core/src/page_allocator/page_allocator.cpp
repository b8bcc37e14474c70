#include <cstdio>
#include <new>

#include <varena/core/detail/cancellation.hpp>
#include <varena/core/detail/exclusive_use.hpp>
#include <varena/core/misuse.hpp>

#include "observer.hpp"

namespace varena {

using detail::PageRecord;
namespace annotate = detail::annotate;

PageAllocator::PageAllocator(detail::PageTable table, Options options) : table_(std::move(table)) {
    if (options.track || options.on_allocate || options.on_release || annotate::watched()) {
        observer_ = std::make_unique<Observer>(Observer{std::move(options), {}});
    } else {
        state_.open_sizes = max_small + 1;
    }
}

PageAllocator::PageAllocator(PageAllocator&& other) noexcept
    : state_(std::exchange(other.state_, {})),
      table_(std::move(other.table_)),
      observer_(std::move(other.observer_)) {}

PageAllocator& PageAllocator::operator=(PageAllocator&& other) noexcept {
    detail::move_assign(*this, other);
    return *this;
}

PageAllocator::~PageAllocator() {
    if (observer_ == nullptr || observer_->tracked.empty()) return;
    const detail::NoCancellation uncancelled;
    std::fputs("varena::PageAllocator was destroyed with live blocks:\n", stderr);
    try {
        std::fputs(leak_report().c_str(), stderr);
    } catch (const std::bad_alloc&) {
        std::fputs("(no memory to list them)\n", stderr);
    }
}

void* PageAllocator::allocate_block(std::size_t size, std::size_t align) noexcept {
    const std::size_t padded = detail::size_for_alignment(size, align);
    if (padded <= max_small) return allocate_small(detail::class_of(padded));
    const std::size_t pages = detail::divide_up(std::max<std::size_t>(size, 1), page_size);
    PageRecord* run = table_.take(pages, align);
    if (run == nullptr) return nullptr;
    run->kind = PageRecord::Kind::run;
    state_.used += pages * page_size;
    return detail::pointer_to(table_.address_of(*run));
}

void* PageAllocator::allocate_slow(std::size_t size, std::size_t align,
                                   std::source_location where) noexcept {
    const detail::ExclusiveUse use{observer_ != nullptr && annotate::watched(), this, name};
    if (use.overlapped() || !detail::admissible(size, align)) return nullptr;
    const bool gap = observer_ != nullptr && observer_->options.redzones;
    std::size_t pages_before = table_.taken();
    void* block = allocate_block(size + (gap ? annotate::redzone() : 0), align);
    if (block == nullptr && (release_spares() || gap)) {
        pages_before = table_.taken();
        block = allocate_block(size, align);
    }
    if (observer_ == nullptr) {
        state_.open_bytes = table_.frontier() * page_size;
        return block;
    }
    if (block == nullptr) return nullptr;
    try {
        if (observer_->options.track) observer_->tracked[block] = {block, size, where};
    } catch (const std::bad_alloc&) {
        release_block(block);
        return detail::refuse(Limit::commit);
    }
    annotate::allocated(block, size);
    Observer::notify(observer_->options.on_allocate,
                     {block, expect_live(block), table_.taken() - pages_before});
    return block;
}

// The block's usable size, or 0 after reporting misuse.
std::size_t PageAllocator::expect_live(const void* block) const noexcept {
    const std::size_t offset = detail::address_of(block) - table_.base();
    bool was_block = false;
    if (offset < table_.frontier() * page_size && offset % PageRecord::granule == 0) {
        PageRecord& page = table_.at(offset / page_size);
        if (page.kind == PageRecord::Kind::run && offset % page_size == 0) {
            return page.pages * page_size;
        }
        if (page.kind == PageRecord::Kind::slab) {
            const PageRecord& slab = page.slab();
            if ((page.live_word(offset) & PageRecord::live_bit(offset)) != 0)
                return slab.block_size;
            was_block =
                (detail::address_of(block) - table_.address_of(slab)) % slab.block_size == 0;
        } else {
            was_block = !table_.bitmap().taken(offset / page_size);
        }
    }
    detail::misuse(was_block ? MisuseKind::double_free : MisuseKind::foreign_pointer, name, block);
    return 0;
}

void PageAllocator::release_block(void* block) noexcept {
    const std::size_t offset = detail::address_of(block) - table_.base();
    PageRecord& page = table_.at(offset / page_size);
    if (try_clear_live(offset)) {
        page.slab().free.push_watched(block);
        count_free(page.slab());
    } else {
        lower_used(page.pages * page_size);
        table_.give_back(page);
    }
}

void PageAllocator::deallocate_slow(void* block) noexcept {
    const detail::ExclusiveUse use{observer_ != nullptr && annotate::watched(), this, name};
    const std::size_t size = block != nullptr && !use.overlapped() ? expect_live(block) : 0;
    if (size == 0) return;
    const std::size_t pages_before = table_.taken();
    annotate::freed(block, size);
    release_block(block);
    if (observer_ == nullptr) return;
    observer_->tracked.erase(block);
    Observer::notify(observer_->options.on_release, {block, size, pages_before - table_.taken()});
}

bool PageAllocator::try_resize(void* block, std::size_t old_size, std::size_t new_size) noexcept {
    const std::size_t usable = expect_live(block);
    if (usable == 0 || new_size > usable || new_size < usable / 2) return false;
    if (observer_ == nullptr) return true;
    auto* bytes = static_cast<std::byte*>(block);
    if (new_size > old_size) annotate::allocated(bytes + old_size, new_size - old_size);
    annotate::inaccessible(bytes + new_size, usable - new_size);
    const auto record = observer_->tracked.find(block);
    if (record != observer_->tracked.end()) record->second.size = new_size;
    return true;
}

std::size_t PageAllocator::usable_size(const void* block) const noexcept {
    const std::size_t size = expect_live(block);
    annotate::accessible(block, size);
    return size;
}

std::size_t PageAllocator::largest_free_block() noexcept {
    release_spares();
    return table_.bitmap().longest_free_run() * page_size;
}

std::size_t PageAllocator::trim() noexcept {
    release_spares();
    return table_.purge();
}

Stats PageAllocator::stats() const noexcept {
    return {state_.used, std::max(state_.peak, state_.used), table_.committed(), table_.reserved()};
}

}  // namespace varena
