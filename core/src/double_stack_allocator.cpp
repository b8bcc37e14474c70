#include <varena/core/detail/exclusive_use.hpp>
#include <varena/core/double_stack_allocator.hpp>

namespace varena {

void* DoubleStackAllocator::allocate_upper_slow(std::size_t size, std::size_t align) noexcept {
    const detail::ExclusiveUse use{linear_.cursor_.closed(), &linear_.buffer_, name};
    if (use.overlapped() || !detail::admissible(size, align)) return nullptr;
    const bool gap = linear_.options_.redzones && upper_used() != 0;
    void* block = try_push_upper(size, align, gap ? detail::annotate::redzone() : 0);
    if (block == nullptr) block = try_push_upper(size, align, 0);
    if (block == nullptr) return detail::refuse(Limit::buffer, linear_.buffer_.size());
    detail::annotate::allocated(block, size);
    return block;
}

void DoubleStackAllocator::rewind_upper(const Marker& to) noexcept {
    if (upper_markers_.is_stale(to, upper_identity(), upper_used()))
        return detail::misuse(MisuseKind::stale_marker, name, this);
    free_upper(upper_markers_.target(to, upper_used()));
    upper_markers_.note_rewind(to, upper_used(), {linear_.end_, linear_.buffer_.end()}, name);
}

void DoubleStackAllocator::reset_upper() noexcept {
    free_upper(0);
    upper_markers_.note_reset();
}

void DoubleStackAllocator::free_upper(std::size_t keep) noexcept {
    upper_peak_ = std::max(upper_peak_, upper_used());
    detail::annotate::freed(detail::pointer_to(linear_.end_), upper_used() - keep);
    set_boundary(linear_.buffer_.end() - keep);
}

}  // namespace varena
