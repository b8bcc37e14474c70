#include <algorithm>

#include <varena/core/detail/exclusive_use.hpp>
#include <varena/core/misuse.hpp>
#include <varena/core/pool_allocator.hpp>

namespace varena {

namespace annotate = detail::annotate;

PoolAllocator::PoolAllocator(std::span<std::byte> buffer, std::size_t block_size,
                             std::size_t alignment)
    : buffer_(buffer) {
    if (block_size == 0 || block_size > detail::max_request) {
        detail::bad_option(name, "block_size", block_size, "from 1 to", detail::max_request);
    }
    if (!detail::is_power_of_two(alignment)) throw detail::bad_alignment(name, alignment);
    state_.block_size = block_size;
    state_.alignment = alignment;
    state_.stride = detail::align_up(std::max(block_size, sizeof(void*)), alignment);
    state_.first = std::min(detail::align_up(buffer_.begin(), alignment), buffer_.end());
    state_.capacity = (buffer_.end() - state_.first) / state_.stride;
    if (annotate::watched()) {
        live_ = detail::make_zeroed<bool>(state_.capacity + 1);
        if (live_ == nullptr) throw OutOfMemory(name, 0, 0, Limit::commit, 0);
    }
}

void* PoolAllocator::allocate_slow() noexcept {
    const detail::ExclusiveUse use{live_ != nullptr, this, name};
    if (use.overlapped()) return nullptr;
    void* block = nullptr;
    if (state_.watched_free.first != nullptr) {
        block = state_.watched_free.pop_watched();
    } else if (state_.carved != state_.capacity) {
        const bool spread = live_ != nullptr && annotate::redzone() != 0;
        const std::size_t index =
            spread ? detail::spread_index(state_.carved, state_.capacity) : state_.carved;
        block = detail::pointer_to(state_.first + index * state_.stride);
        state_.peak = std::max(state_.peak, ++state_.carved);
    } else {
        return detail::refuse(Limit::buffer, buffer_.size());
    }
    if (live_ == nullptr) {
        state_.open_bytes = state_.carved * state_.stride;
    } else {
        live_[(detail::address_of(block) - state_.first) / state_.stride] = true;
        annotate::allocated(block, state_.block_size);
    }
    return block;
}

void PoolAllocator::deallocate_slow(void* block) noexcept {
    const detail::ExclusiveUse use{live_ != nullptr, this, name};
    if (block == nullptr || use.overlapped()) return;
    if (block == state_.free.first) return detail::misuse(MisuseKind::double_free, name, block);
    const std::size_t offset = detail::address_of(block) - state_.first;
    if (live_ == nullptr || offset / state_.stride >= state_.capacity ||
        offset % state_.stride != 0) {
        return detail::misuse(MisuseKind::foreign_pointer, name, block);
    }
    if (!std::exchange(live_[offset / state_.stride], false)) {
        return detail::misuse(MisuseKind::double_free, name, block);
    }
    annotate::freed(block, state_.stride);
    state_.watched_free.push_watched(block);
}

void PoolAllocator::reset() noexcept {
    if (live_ != nullptr) {
        std::fill_n(live_.get(), state_.capacity, false);
        annotate::freed(detail::pointer_to(state_.first), state_.capacity * state_.stride);
    }
    state_.free = state_.watched_free = {};
    state_.carved = state_.open_bytes = 0;
    ledger_.reset();
}

Stats PoolAllocator::stats() const noexcept {
    std::size_t live = state_.carved;
    if (live_ != nullptr) {
        live =
            static_cast<std::size_t>(std::count(live_.get(), live_.get() + state_.capacity, true));
    }
    for (detail::FreeList list = state_.free; list.first != nullptr && live != 0; list.pop())
        --live;
    return buffer_.stats(live * state_.stride, state_.peak * state_.stride);
}

}  // namespace varena
