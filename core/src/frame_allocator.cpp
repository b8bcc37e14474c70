#include <algorithm>

#include <varena/core/detail/exclusive_use.hpp>
#include <varena/core/frame_allocator.hpp>

namespace varena {

// Stands right before a spilled block.
struct FrameAllocator::Spill {
    Spill* newer;
    Spill* older;
    std::size_t size;
    std::size_t align;

    static std::size_t prefix(std::size_t align) noexcept { return std::max(sizeof(Spill), align); }

    [[nodiscard]] std::byte* block() noexcept { return reinterpret_cast<std::byte*>(this + 1); }
};

void* FrameAllocator::spill(std::size_t size, std::size_t align) noexcept {
    const detail::ExclusiveUse use{detail::annotate::watched(), &spills_, name};
    if (use.overlapped() || !detail::admissible(size, align)) return nullptr;
    size = std::max<std::size_t>(size, 1);
    align = std::max(align, alignof(Spill));
    const std::size_t prefix = Spill::prefix(align);
    auto* memory =
        static_cast<std::byte*>(parent_.try_allocate(parent_.self, prefix + size, align));
    if (memory == nullptr) return nullptr;
    auto* fresh =
        ::new (memory + prefix - sizeof(Spill)) Spill{nullptr, spills_.newest, size, align};
    if (fresh->older != nullptr) fresh->older->newer = fresh;
    spills_.newest = fresh;
    spills_.live_bytes += size;
    spills_.bytes += size;
    ++spills_.count;
    detail::annotate::allocated(fresh->block(), size);
    return fresh->block();
}

FrameAllocator::Spill* FrameAllocator::find_spill(const void* block) const noexcept {
    Spill* spill = spills_.newest;
    while (spill != nullptr && !detail::contains({spill->block(), spill->size}, block)) {
        spill = spill->older;
    }
    return spill;
}

void FrameAllocator::release_spill(void* block) noexcept {
    const bool watched = detail::annotate::watched();
    const detail::ExclusiveUse use{watched, &spills_, name};
    if (block == nullptr || use.overlapped()) return;
    // Only a search can tell a foreign pointer, and it costs a step for each live spill.
    const bool search = watched || spills_.newest == nullptr;
    Spill* spill = search ? find_spill(block) : static_cast<Spill*>(block) - 1;
    if (spill == nullptr || spill->block() != block) {
        return detail::misuse(MisuseKind::foreign_pointer, name, block);
    }
    release(*spill);
}

void FrameAllocator::release(Spill& spill) noexcept {
    spills_.peak = stats().peak;
    (spill.newer != nullptr ? spill.newer->older : spills_.newest) = spill.older;
    if (spill.older != nullptr) spill.older->newer = spill.newer;
    spills_.live_bytes -= spill.size;
    const std::size_t prefix = Spill::prefix(spill.align);
    parent_.deallocate(parent_.self, spill.block() - prefix, prefix + spill.size, spill.align);
}

// Newest first, which suits a parent that is a stack.
void FrameAllocator::release_spills() noexcept {
    while (spills_.newest != nullptr) release(*spills_.newest);
}

bool FrameAllocator::owns(const void* block) const noexcept {
    return linear_.owns(block) || find_spill(block) != nullptr;
}

Stats FrameAllocator::stats() const noexcept {
    const Stats buffer = linear_.stats();
    const std::size_t used = buffer.used + spills_.live_bytes;
    const std::size_t held = buffer.committed + spills_.live_bytes;
    return {used, std::max({used, buffer.peak, spills_.peak}), held, held};
}

}  // namespace varena
