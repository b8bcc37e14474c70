#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include <varena/core/detail/annotations.hpp>
#include <varena/threading/detail/service/owned_stack.hpp>
#include <varena/threading/detail/service/pulse.hpp>
#include <varena/threading/detail/service/segment_classes.hpp>
#include <varena/threading/detail/service/usual_size.hpp>
#include <varena/threading/detail/threads/thread_index.hpp>

namespace varena {
class ArenaService;
}

namespace varena::detail {

/// The idle segments of one class that one thread holds.
struct alignas(cache_line) SegmentStack : OwnedStack<std::byte*> {
    SegmentStack() noexcept = default;
    SegmentStack(const SegmentStack&) = delete;
    SegmentStack& operator=(const SegmentStack&) = delete;
    ~SegmentStack() { delete[] storage().data(); }

    std::size_t room = 0;       ///< From a segment's first block to its end.
    SegmentStack* home = this;  ///< Where a segment that was taken for its size is to come back to.

    /// How many came from the depot or from other threads, and have not gone to the depot. It is
    /// only a hint: the owner adds to it without the lock, and so may undo a trim's subtraction.
    std::atomic<std::uint32_t> drawn{0};
    void add_drawn(std::size_t count) noexcept {
        const std::size_t sum = drawn.load(std::memory_order_relaxed) + count;
        drawn.store(static_cast<std::uint32_t>(std::min<std::size_t>(sum, UINT32_MAX)),
                    std::memory_order_relaxed);
    }

    /// A stack that is missed after it was emptied for others is then spared until this second.
    /// Under the service's lock.
    std::uint32_t spared_until = 0;
    static constexpr std::uint32_t reclaimed = 1;  ///< Stands there until it is missed.
};
static_assert(sizeof(SegmentStack) == cache_line);

/// Where a `Scratch` lives, as far as the compiler can tell. Local variables are few and brief even
/// beside a crowd of others, so some generous segments are kept for them.
enum class Storage : unsigned char { other, local };

/// All that a thread caches of one service. It is aligned so that a stack tells its cache.
struct alignas(8_KiB) SegmentCache {
    SegmentCache(ArenaService& owner, std::size_t class_of_units) noexcept
        : service(&owner), thread(thread_index()), unit_class(class_of_units) {
        close_inline_path();
        start_at(unit_class, unit_class);
    }

    /// Where a first segment comes from, and where it goes back to.
    struct Route {
        SegmentStack* from;
        SegmentStack* to;
    };

    /// For a block of `size` bytes with its padding.
    [[gnu::always_inline]] Route route_for_first(std::size_t size, Storage storage) noexcept {
        const Start& start = starts[static_cast<std::size_t>(storage)];
        if (size <= start.room) [[likely]]
            return {start.stack, start.stack};
        SegmentStack& stack = stacks[segment_class::of(size)];
        return {&stack, stack.home};
    }

    [[nodiscard]] std::size_t class_of(const SegmentStack& stack) const noexcept {
        return (address_of(&stack) - address_of(this)) / sizeof(SegmentStack) % stacks.size();
    }
    [[nodiscard]] std::size_t idle(std::size_t size_class) const noexcept {
        return stacks[size_class].size() + waiting[size_class].size();
    }
    void collect(std::size_t size_class) noexcept {
        waiting[size_class].pour_into(stacks[size_class]);
    }

    [[nodiscard]] bool all_recent_are(std::size_t size_class) const noexcept {
        return recent_classes == size_class * 0x0101'0101'0101'0101U;
    }

    void start_at(std::size_t first, std::size_t local) noexcept {
        first_class = first;
        local_class = std::max(first, local);
        if (!annotate::watched()) starts = {start_for(first_class), start_for(local_class)};
    }

    /// Sends new `Scratch`es to the slow path, until the next `start_at`.
    void close_inline_path() noexcept { starts.fill({unlimited, &stacks.back()}); }

    /// The stack for all first blocks that have up to `room` bytes.
    struct Start {
        std::size_t room;
        SegmentStack* stack;
    };
    Start start_for(std::size_t size_class) noexcept {
        // Among other sizes, a branch for the smallest would be mispredicted.
        const bool branches = size_class != segment_class::bare || all_recent_are(size_class);
        return {branches ? segment_class::tables.room[size_class] : 0, &stacks[size_class]};
    }

    /// The last stays empty. While the inline path is closed, it gets only that one.
    std::array<SegmentStack, segment_class::none + 1> stacks;

    /// With many open, a segment has left the processor's cache by the time it comes back. It is
    /// then prefetched, and waits here for a batch, so that the next `Scratch` does not wait for
    /// it.
    std::array<SegmentStack, segment_class::none + 1> waiting;

    // Only the owner uses these.
    std::size_t first_class = 0;    ///< A new `Scratch` gets a segment of at least this class.
    std::size_t local_class = 0;    ///< The same for a local one. It is never the lower.
    std::array<Start, 2> starts{};  ///< By `Storage`.
    std::size_t outgrown_size = 0;  ///< The size to which a block last failed to grow in place.
    UsualSize usual;
    std::size_t others_outgrown = 0;  ///< Those below `local_class`, since it last judged.
    std::size_t received = 0;  ///< From other threads, since it last reviewed its two classes.
    /// By class, the segments that it has added to a first one and not seen again.
    std::array<std::uint32_t, segment_class::none + 1> further{};
    std::uint64_t recent_classes = 0;  ///< A byte for the `Scratch` that ended at each beat.
    Pulse pulse;
    bool being_emptied = false;  ///< Under the service's lock.

    // Any thread reads these, so they lie apart from all that is written.
    alignas(2 * cache_line) ArenaService* const service;
    const std::size_t thread;
    const std::size_t unit_class;  ///< As the depot tells it.
};
static_assert(sizeof(SegmentCache) == alignof(SegmentCache));

/// What the service's allocators keep in a segment's tag.
struct SegmentTag {
    std::size_t size_class = segment_class::none;
    std::size_t thread = 0;  ///< The one that took it from its cache.
    bool sparse = false;     ///< It was added to its chain for a large block.
    bool further = false;    ///< It is counted in that thread's `further`.

    static SegmentTag of(const SegmentHeader& segment) noexcept {
        const std::uint32_t bits = segment.tag();
        return {bits & 0xFFU, bits >> 8U & 0xFFFFU, (bits >> 24U & 1U) != 0, bits >> 25U != 0};
    }
    [[nodiscard]] std::uint32_t bits() const noexcept {
        return static_cast<std::uint32_t>(size_class | thread << 8U | std::size_t{sparse} << 24U |
                                          std::size_t{further} << 25U);
    }
};

}  // namespace varena::detail
