#pragma once

#include <cstddef>
#include <utility>

#include <varena/core/detail/allocator_base.hpp>
#include <varena/core/detail/finalizers.hpp>
#include <varena/core/detail/segment_chain.hpp>
#include <varena/core/vector.hpp>
#include <varena/threading/arena_service.hpp>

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

    explicit Scratch(ArenaService& service) noexcept : service_(service) {
        detail::SegmentCache* cache = service_.near_cache();
        if (cache == nullptr) [[unlikely]]
            return;
        detail::SegmentHeader* segment = cache->slots[0].try_take();
        if (segment == nullptr) [[unlikely]]
            return;
        chain_.start_unwatched(*segment);
        only_slot_ = cache->slots.data();
    }

    /// Blocks stay where they are. Containers keep allocating from `other`, which is left empty.
    Scratch(Scratch&& other) noexcept
        : chain_(std::move(other.chain_)),
          only_slot_(std::exchange(other.only_slot_, nullptr)),
          finalizers_(std::move(other.finalizers_)),
          service_(other.service_) {}

    Scratch& operator=(Scratch&& other) noexcept {
        detail::move_assign(*this, other);
        return *this;
    }

    ~Scratch() {
        if (only_slot_ != nullptr) [[likely]] {
            only_slot_->put_back();
        } else {
            reset();
        }
    }

    [[nodiscard]] void* try_allocate(std::size_t size,
                                     std::size_t align = default_alignment) noexcept {
        if (void* block = chain_.cursor().try_bump(size, align)) return block;
        return allocate_slow(size, align);
    }

    /// The newest block's space is reused at once, and that of others when the `Scratch` ends.
    void deallocate(void* block, std::size_t size,
                    std::size_t /*align*/ = default_alignment) noexcept {
        chain_.cursor().release(block, size);
    }

    bool try_resize(void* block, std::size_t old_size, std::size_t new_size) noexcept {
        return chain_.try_resize(block, old_size, new_size);
    }

    /// Does all that the destructor does, and leaves the `Scratch` ready for more.
    void reset() noexcept;

    [[nodiscard]] bool owns(const void* block) const noexcept { return chain_.owns(block); }
    [[nodiscard]] Stats stats() const noexcept { return chain_.stats(); }
    [[nodiscard]] ArenaService& service() const noexcept { return service_.service(); }

private:
    friend AllocatorBase;

    template <detail::Object T>
    void add_finalizer(void* block, std::size_t count) noexcept {
        only_slot_ = nullptr;
        finalizers_.add<T>(block, count);
    }

    void* allocate_slow(std::size_t size, std::size_t align) noexcept;

    detail::SegmentChain chain_;
    detail::CacheSlot* only_slot_ = nullptr;  // Set while putting it back is all there is to do.
    detail::FinalizerList finalizers_;
    detail::ServiceAccess service_;
};

template <detail::Object T>
using ScratchVector = Vector<T, Scratch>;

}  // namespace varena
