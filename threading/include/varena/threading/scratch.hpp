#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <utility>

#include <varena/core/detail/allocator_base.hpp>
#include <varena/core/detail/finalizers.hpp>
#include <varena/core/detail/segment_chain.hpp>
#include <varena/core/vector.hpp>
#include <varena/threading/arena_service.hpp>
#include <varena/threading/detail/service/service_access.hpp>

namespace varena {

/// A task's temporary memory. All of it is freed, and the objects from `make` are destroyed newest
/// first, when the `Scratch` ends.
///
/// Each has segments of its own. So any number may be open on a thread, end in any order, move
/// between threads and stay open across a suspension. One thread at a time may use each.
class Scratch : public detail::AllocatorBase<Scratch, detail::Destruction::automatic> {
public:
    static constexpr const char* name = "Scratch";

    Scratch() noexcept : Scratch(default_service()) {}

    /// Takes no memory before the first block.
    explicit Scratch(ArenaService& service) noexcept : service_(service) {}

    /// Blocks stay where they are. Containers keep allocating from `other`, which is left empty.
    Scratch(Scratch&& other) noexcept
        : chain_(std::move(other.chain_)),
          finalizers_(std::move(other.finalizers_)),
          service_(other.service_),
          taker_(std::exchange(other.taker_, nobody)),
          size_class_(other.size_class_) {}

    Scratch& operator=(Scratch&& other) noexcept {
        detail::move_assign(*this, other);
        return *this;
    }

    [[gnu::always_inline]] ~Scratch() {
        if (!try_end() && chain_.live() != nullptr) [[unlikely]]
            end_slow();
    }

    [[nodiscard, gnu::always_inline]] void* try_allocate(
        std::size_t size, std::size_t align = default_alignment) noexcept {
        // Only a call that the compiler knows to be the first gets the code for that.
        if (const bool first = chain_.live() == nullptr; __builtin_constant_p(first) && first) {
            if (void* block = try_start(size, align)) [[likely]]
                return block;
            return grow(size, align);
        }
        if (void* block = chain_.cursor().try_bump(size, align)) return block;
        return allocate_slow(size, align);
    }

    /// The newest block's space is reused at once, and that of others when the `Scratch` ends.
    void deallocate(void* block, std::size_t size,
                    std::size_t /*align*/ = default_alignment) noexcept {
        if (chain_.release(block, size)) [[unlikely]]
            service_.give_back(chain_.release_behind(block, size));
    }

    bool try_resize(void* block, std::size_t old_size, std::size_t new_size) noexcept {
        return chain_.cursor().try_grow(block, old_size, new_size) ||
               resize_slow(block, old_size, new_size);
    }

    /// Does all that the destructor does, and leaves the `Scratch` ready for more.
    void reset() noexcept {
        if (try_end()) [[likely]] {
            chain_.forget_unwatched();
            taker_ = nobody;
        } else if (chain_.live() != nullptr) {
            end_slow();
        }
    }

    [[nodiscard]] bool owns(const void* block) const noexcept { return chain_.owns(block); }
    [[nodiscard]] Stats stats() const noexcept { return chain_.stats(); }
    [[nodiscard]] ArenaService& service() const noexcept { return service_.service(); }

private:
    friend AllocatorBase;

    template <detail::Object T>
    void add_finalizer(void* block, std::size_t count) noexcept {
        finalizers_.add<T>(block, count);
    }

    /// Puts the first block into a segment from the thread's cache.
    [[gnu::always_inline]] void* try_start(std::size_t size, std::size_t align) noexcept {
        namespace classes = detail::segment_class;
        const std::size_t thread = detail::known_thread_index();
        detail::SegmentCache* cache = service_.caches().find(thread);
        if (cache == nullptr || !detail::is_power_of_two(align)) [[unlikely]]
            return nullptr;
        const std::size_t size_class = std::max<std::size_t>(
            classes::of(classes::padded(size, align)), cache->inline_first_class);
        detail::SegmentStack& stack = cache->stacks[size_class];
        detail::SegmentHeader* segment = nullptr;
        if (!stack.try_pop(segment)) [[unlikely]]
            return nullptr;
        const std::uintptr_t base = detail::address_of(segment);
        const std::uintptr_t first = base + classes::overhead;
        const std::uintptr_t block =
            align <= default_alignment ? first : detail::align_up(first, align);
        chain_.start_unwatched(*segment, first, block + size, base + stack.segment_size);
        taker_ = static_cast<std::uint32_t>(thread);
        size_class_ = static_cast<std::uint32_t>(size_class);
        return detail::not_null(detail::pointer_to(block));
    }

    /// Destroys the objects, and puts the one segment back where `try_start` found it.
    [[gnu::always_inline]] bool try_end() noexcept {
        if (!finalizers_.empty()) [[unlikely]]
            run_finalizers();
        const std::size_t thread = detail::known_thread_index();
        return thread == taker_ &&
               service_.caches().known(thread).stacks[size_class_].try_push(chain_.live());
    }

    void* allocate_slow(std::size_t size, std::size_t align) noexcept;
    void* grow(std::size_t size, std::size_t align) noexcept;
    bool resize_slow(void* block, std::size_t old_size, std::size_t new_size) noexcept;
    void run_finalizers() noexcept;
    void end_slow() noexcept;

    static constexpr std::uint32_t nobody = UINT32_MAX;

    detail::SegmentChain chain_;
    detail::FinalizerList finalizers_;
    detail::ServiceAccess service_;
    // While the segment from `try_start` is the only one: the thread that took it, and its class.
    std::uint32_t taker_ = nobody;
    std::uint32_t size_class_ = 0;
};

template <detail::Object T>
using ScratchVector = Vector<T, Scratch>;

}  // namespace varena
