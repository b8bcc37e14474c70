#include <algorithm>

#include <varena/core/detail/annotations.hpp>
#include <varena/core/detail/exclusive_use.hpp>
#include <varena/vm/detail/huge_pages.hpp>
#include <varena/vm/vm_stack_frame_allocator.hpp>

namespace varena {
namespace {

constexpr std::size_t max_doubling = 32_MiB;

}  // namespace

VmStackFrameAllocator::VmStackFrameAllocator(const Options& options)
    : decay_(options.decay_frames, std::min(options.commit_step, options.reserve)),
      commit_step_(std::min(options.commit_step, options.reserve)),
      density_(options.huge_pages ? unlimited : options.huge_after) {
    if (options.reserve == 0) detail::bad_option(name, "reserve", 0, "at least", 1);
    if (options.commit_step == 0) detail::bad_option(name, "commit_step", 0, "at least", 1);
    if (options.decay_frames == 0) detail::bad_option(name, "decay_frames", 0, "at least", 1);
    const bool may_turn_huge =
        density_.horizon() != unlimited && options.reserve > options.huge_after;
    segment_ = Segment::try_reserve(options.reserve,
                                    {.huge_pages = options.huge_pages,
                                     .prefault = options.prefault,
                                     .alignment = may_turn_huge ? detail::modest_huge_page : 1});
    if (segment_.data() == nullptr) detail::raise_refusal(name, options.reserve, 1);
    cursor_.move_to(begin(), end(), 0);
}

VmStackFrameAllocator::VmStackFrameAllocator(VmStackFrameAllocator&& other) noexcept
    : cursor_(std::exchange(other.cursor_, {})),
      ledger_(std::move(other.ledger_)),
      peak_(std::exchange(other.peak_, 0)),
      decay_(other.decay_),
      commit_step_(other.commit_step_),
      density_(other.density_),
      segment_(std::move(other.segment_)) {
    detail::expect_no_frames(std::exchange(other.open_frames_, 0), name, &other);
}

VmStackFrameAllocator& VmStackFrameAllocator::operator=(VmStackFrameAllocator&& other) noexcept {
    detail::move_assign(*this, other, ledger_);
    return *this;
}

VmStackFrameAllocator::~VmStackFrameAllocator() {
    detail::expect_no_frames(open_frames_, name, this);
}

void VmStackFrameAllocator::reset() noexcept {
    if (!detail::expect_no_frames(open_frames_, name, this)) return;
    cursor_.rewind(begin());
    ledger_.reset();
    end_outermost_frame();
}

std::size_t VmStackFrameAllocator::trim(std::size_t keep) noexcept {
    const std::size_t kept = detail::saturating_add(cursor_.used(), keep);
    decay_.lower_to(kept);
    return decommit_from(kept);
}

Stats VmStackFrameAllocator::stats() const noexcept {
    return {.used = cursor_.used(),
            .peak = std::max(peak_, cursor_.peak()),
            .committed = segment_.committed(),
            .reserved = segment_.reserved()};
}

void* VmStackFrameAllocator::allocate_slow(std::size_t size, std::size_t align) noexcept {
    const detail::ExclusiveUse use{cursor_.closed(), this, name};
    if (use.overlapped() || !detail::admissible(size, align)) return nullptr;
    const std::size_t gap = detail::annotate::redzone();
    const auto extent = [&](std::uintptr_t from) {
        return detail::align_up(from, align) - begin() + std::max<std::size_t>(size, 1);
    };
    const bool room = make_room(size, extent(cursor_.top() + gap)) ||
                      (gap != 0 && make_room(size, extent(cursor_.top())));
    return room ? cursor_.bump_within(end(), size, align, gap) : nullptr;
}

void VmStackFrameAllocator::deallocate_watched(void* block, std::size_t size) noexcept {
    const detail::ExclusiveUse use{true, this, name};
    if (!use.overlapped()) cursor_.release(block, size);
}

bool VmStackFrameAllocator::resize_slow(void* block, std::size_t old_size,
                                        std::size_t new_size) noexcept {
    if (cursor_.is_newest(block, old_size) &&
        !make_room(new_size,
                   detail::saturating_add(detail::address_of(block) - begin(), new_size))) {
        return false;
    }
    return cursor_.resize_within(end(), block, old_size, new_size);
}

bool VmStackFrameAllocator::make_room(std::size_t block_size, std::size_t top) noexcept {
    if (!commit_to(top, density_.see_block(segment_, block_size, top))) return false;
    cursor_.set_end(end());
    return true;
}

bool VmStackFrameAllocator::commit_to(std::size_t size, std::size_t wanted) noexcept {
    const std::size_t before = segment_.committed();
    if (std::max(size, wanted) <= before) return true;
    const std::size_t step = std::max(commit_step_, std::min(before, max_doubling));
    const std::size_t generous = std::min(std::max(before + step, wanted), segment_.reserved());
    if (!(generous > size && segment_.try_commit_to(generous)) && !segment_.try_commit_to(size)) {
        return false;
    }
    detail::annotate::inaccessible(segment_.data() + before, segment_.committed() - before);
    return true;
}

std::size_t VmStackFrameAllocator::decommit_from(std::size_t size) noexcept {
    const std::size_t released = segment_.decommit_from(size);
    if (released != 0) density_.see_decommit(segment_);
    cursor_.set_end(end());
    return released;
}

}  // namespace varena
