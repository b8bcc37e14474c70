#include <algorithm>
#include <bit>

#include <varena/core/detail/annotations.hpp>
#include <varena/vm/detail/os_memory.hpp>
#include <varena/vm/detail/writable_prefix.hpp>

namespace varena::detail {

bool WritablePrefix::try_reach(std::span<std::byte> reserved, std::size_t size,
                               std::size_t step) noexcept {
    for (std::uint64_t word = word_.load(); size_in(word) < size;) {
        const std::size_t known = size_in(word);
        const std::size_t ahead = std::min(std::bit_floor(known / 2), most_ahead);
        std::size_t target = std::min(align_up(size, std::max(step, ahead)), reserved.size());
        if (!os::commit(reserved.data() + known, target - known)) {
            target = align_up(size, step);
            if (!os::commit(reserved.data() + known, target - known)) return false;
        }
        // It fails if the prefix fell meanwhile, which may have undone a part of that.
        if (word_.compare_exchange_strong(word, align_down(word, one_fall) + target / 4_KiB)) break;
    }
    return true;
}

bool WritablePrefix::shorten(const Segment& segment, std::size_t size) noexcept {
    const std::size_t known = this->size();
    if (known <= size || !decommit_within(segment, size, known - size)) return false;
    fall_to(size);
    return true;
}

void WritablePrefix::forget(const Segment& segment) noexcept {
    // A later mapping may land here, and must not inherit the marks.
    annotate::accessible(segment.data(), size());
    fall_to(0);
}

void WritablePrefix::fall_to(std::size_t size) noexcept {
    word_.store(align_down(word_.load(), one_fall) + one_fall + size / 4_KiB);
}

}  // namespace varena::detail
