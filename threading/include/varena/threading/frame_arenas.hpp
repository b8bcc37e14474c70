#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <vector>

#include <varena/core/detail/allocator_base.hpp>
#include <varena/core/detail/hull.hpp>
#include <varena/core/detail/segment_chain.hpp>
#include <varena/core/detail/spike_decay.hpp>
#include <varena/threading/arena_service.hpp>
#include <varena/threading/detail/arenas/shared_finalizers.hpp>
#include <varena/threading/detail/service/service_access.hpp>
#include <varena/threading/detail/threads/thread_table.hpp>

namespace varena {

struct FrameArenasOptions {
    /// A block survives one call of `next_frame()` fewer than this. From 1 to 1,024.
    std::size_t frames_in_flight = 1;
    /// A spike's memory goes back to the system within this many frames, or `unlimited`.
    std::size_t decay_frames = 64;
};

/// Memory for results that outlive a join. Each thread bumps its own arena, and the blocks stay
/// valid for all threads until their frame is released, even if the thread has exited.
class FrameArenas : public detail::AllocatorBase<FrameArenas, detail::Destruction::automatic> {
    struct alignas(2 * detail::cache_line) Arena {
        detail::SegmentChain chain;
        detail::SharedFinalizers::Writer finalizers;
        std::atomic<bool> busy{false};
        std::size_t last_used = 0;      // In the previous frame.
        std::size_t segment_count = 0;  // In this frame.
        // Where its first segments were in each frame of the ring. Taking another thread's would
        // move every cache line between processors.
        std::array<std::array<const void*, 4>, 4> last_place{};

        // The memory was last written a frame ago, and has mostly left the nearer caches. A line
        // further ahead than the next block's first may never be used, and crowds out one that is.
        void* try_bump(std::size_t size, std::size_t align) noexcept {
            void* block = chain.cursor().try_bump(size, align);
            if (block != nullptr) [[likely]]
                __builtin_prefetch(detail::pointer_to(detail::address_of(block) + size), 1);
            return block;
        }
    };

public:
    using Options = FrameArenasOptions;
    static constexpr const char* name = "FrameArenas";

    /// One thread's arena, without the look-up. It serves for all frames, on that thread only: get
    /// a new one after a task was suspended.
    class Local : public detail::AllocatorBase<Local, detail::Destruction::automatic> {
    public:
        static constexpr const char* name = FrameArenas::name;

        [[nodiscard]] void* try_allocate(std::size_t size,
                                         std::size_t align = default_alignment) noexcept {
            if (void* block = arena_->try_bump(size, align)) return block;
            return frames_->allocate_slow(arena_, size, align);
        }
        void deallocate(void* /*block*/, std::size_t /*size*/ = 0,
                        std::size_t /*align*/ = default_alignment) noexcept {}
        bool try_resize(void* block, std::size_t old_size, std::size_t new_size) noexcept {
            return arena_->chain.try_resize(block, old_size, new_size);
        }

    private:
        friend FrameArenas;
        friend AllocatorBase;
        friend detail::Hooks;

        static constexpr detail::Reclaims reclaims = detail::Reclaims::nothing;
        detail::SharedLedger& container_ledger() noexcept { return frames_->ledger_; }
        bool has_freed_in_bulk(const void* block) const noexcept {
            return frames_->has_freed_in_bulk(block);
        }
        // Deduced, since the arenas are not complete here.
        template <Allocator Frames = FrameArenas>
        StdAllocator<void, Frames> adapter_for_made_objects() noexcept {
            return *frames_;
        }

        Local(FrameArenas& frames, Arena& arena) noexcept : frames_(&frames), arena_(&arena) {}

        template <detail::Object T>
        void add_finalizer(void* block, std::size_t count) noexcept {
            frames_->finalizers_.add<T>(arena_->finalizers, block, count);
        }

        FrameArenas* frames_;
        Arena* arena_;
    };

    FrameArenas() : FrameArenas(Options{}) {}
    explicit FrameArenas(const Options& options) : FrameArenas(default_service(), options) {}
    explicit FrameArenas(ArenaService& service, const Options& options = {});
    FrameArenas(const FrameArenas&) = delete;
    FrameArenas& operator=(const FrameArenas&) = delete;
    ~FrameArenas();

    /// From any thread.
    [[nodiscard]] void* try_allocate(std::size_t size,
                                     std::size_t align = default_alignment) noexcept {
        if (Arena* arena = arenas_.own()) [[likely]] {
            if (void* block = arena->try_bump(size, align)) return block;
        }
        return allocate_slow(nullptr, size, align);
    }

    /// Does nothing: a block goes with its frame.
    void deallocate(void* /*block*/, std::size_t /*size*/ = 0,
                    std::size_t /*align*/ = default_alignment) noexcept {}

    /// Grows the calling thread's newest block.
    bool try_resize(void* block, std::size_t old_size, std::size_t new_size) noexcept {
        Arena* arena = arenas_.own();
        return arena != nullptr && arena->chain.try_resize(block, old_size, new_size);
    }

    [[nodiscard]] Local local() {
        if (Arena* arena = arenas_.own()) [[likely]]
            return {*this, *arena};
        return {*this, *static_cast<Arena*>(checked(local_arena(), sizeof(Arena), alignof(Arena)))};
    }

    // Call the rest only while no thread allocates.

    /// Starts a frame, and releases the oldest one of every thread. Its objects are destroyed
    /// on the calling thread, each thread's newest first. Between threads the order is the same,
    /// unless they have taken turns at making objects more than 32 times in the frame.
    void next_frame() noexcept;

    [[nodiscard]] bool owns(const void* block) const noexcept;
    [[nodiscard]] Stats stats() const noexcept;

private:
    friend AllocatorBase;
    friend detail::Hooks;

    static constexpr detail::Reclaims reclaims = detail::Reclaims::nothing;
    detail::SharedLedger& container_ledger() noexcept { return ledger_; }
    bool has_freed_in_bulk(const void* block) const noexcept {
        return released_.includes(block) && service_.may_have_leased(block);
    }

    /// The blocks of all threads from a frame that has ended.
    struct EndedFrame {
        detail::SegmentHeader* segments = nullptr;
        detail::Finalizer* finalizers = nullptr;
        std::size_t used = 0;
    };

    // A constructor may have suspended its task, so this can be another thread than that of the
    // allocation. If that one has no arena and can get none, ending the program is all that is
    // left.
    template <detail::Object T>
    void add_finalizer(void* block, std::size_t count) noexcept {
        local().add_finalizer<T>(block, count);
    }

    Arena* local_arena() noexcept;
    void* allocate_slow(Arena* arena, std::size_t size, std::size_t align) noexcept;
    void advance() noexcept;
    detail::Finalizer* take_finalizers() noexcept;

    detail::ThreadPointers<Arena> arenas_;
    detail::SharedLedger ledger_;
    detail::Hull released_;  // Of the segments of all frames that have gone.
    detail::ServiceAccess service_;
    std::vector<EndedFrame> ended_;  // A ring, whose next entry to fill is empty.
    std::size_t next_ended_ = 0;
    detail::SpikeDecay decay_;
    std::size_t peak_ = 0;
    std::atomic<std::size_t> advancing_thread_{0};
    detail::SharedFinalizers finalizers_;
};

}  // namespace varena
