#pragma once

#include <optional>
#include <span>
#include <string_view>

#include <varena/vm/detail/os_clock.hpp>

#include "shared/format/channel_users.hpp"
#include "threads/atomic_bits.hpp"

/// Version 2 of a queue or a topic, as docs/shared-layout.md describes it. It is one block, the
/// root of its name. The word is a parameter, so that a model checker can run the protocol.
namespace varena::detail::shared {

inline constexpr std::uint32_t channel_version = 2;
inline constexpr std::array<char, 8> channel_magic{'\x89', 'c', 'h', 'a', 'n', 'n', 'l', '\n'};
inline constexpr std::size_t channel_alignment = 128;  // Processors fetch lines in pairs.
inline constexpr std::size_t most_messages = std::size_t{1} << 22U;
inline constexpr std::size_t most_subscribers = 1024;
inline constexpr std::size_t max_type_size = 4096;

// NOLINTNEXTLINE(performance-enum-size): it is stored.
enum class ChannelKind : std::uint32_t { queue = 1, topic_that_drops, topic_that_waits };

/// Written before the channel has its name. Version 1 has zeros from `max_failures` on, and so
/// lacks the tables that those fields give a size to.
struct ChannelIdentity {
    std::array<char, 8> magic = channel_magic;
    std::uint32_t version = channel_version;
    ChannelKind kind{};
    std::uint64_t capacity = 0;
    std::uint64_t max_subscribers = 0;  ///< 0 for a queue.
    std::uint64_t unused = 0;           ///< A channel that had version 1 may have anything here.
    std::uint64_t max_failures = 0;     ///< 0 stands for 3.
    std::uint64_t rest_log_size = 0;
    std::uint64_t also_unused = 0;    ///< Like `unused`.
    std::uint64_t has_summaries = 0;  ///< 1 if it has the upper levels of `FreeHints`.
    std::uint64_t history = 0;
    std::uint64_t type_size = 0;

    [[nodiscard]] bool is_topic() const noexcept { return kind != ChannelKind::queue; }
    [[nodiscard]] bool is_possible() const noexcept;
};

/// A reader that the log has left behind scans all slots, which is eight for each announcement.
constexpr std::size_t rest_log_size_for(std::size_t capacity) noexcept {
    return divide_up(capacity, 8);
}

struct SlotState {
    enum Phase : unsigned char {
        free,
        filling,    ///< Its owner is sending.
        ready,      ///< The same, and once its ticket's cell names the slot, it is sent.
        held,       ///< In a queue: its owner has received it.
        returned,   ///< In a queue: it has gone back to its place.
        sent,       ///< In a topic: until no subscriber needs it.
        clearing,   ///< Its owner is freeing what it had.
        set_aside,  ///< In a queue: it has failed `max_failures` times.
    };

    std::uint64_t bits;

    /// The ticket is the low bits of a position in the ring, and tells a message from all others.
    static SlotState of(Phase phase, Owner owner, std::uint64_t position) noexcept {
        return {position << 30U | static_cast<std::uint64_t>(owner) << 3U | phase};
    }
    [[nodiscard]] Phase phase() const noexcept { return static_cast<Phase>(bits & 7U); }
    [[nodiscard]] Owner owner() const noexcept {
        return static_cast<Owner>(bits >> 3U & 0x7FF'FFFF);
    }
    [[nodiscard]] SlotState then(Phase phase, Owner owner) const noexcept {
        return of(phase, owner, bits >> 30U);
    }
    /// The whole position that has this ticket, given one that is the same or a little later.
    [[nodiscard]] std::uint64_t position_before(std::uint64_t later) const noexcept {
        return later - ((later - (bits >> 30U)) << 30U >> 30U);
    }
    [[nodiscard]] bool is_ready_at(std::uint64_t position) const noexcept {
        return bits == of(ready, owner(), position).bits;
    }
};

/// What has become of a queue's message so far. See `QueueProtocol` for when a failure is counted.
struct Tally {
    std::uint32_t attempts;
    std::uint32_t failures;

    static Tally of(std::uint64_t bits) noexcept { return std::bit_cast<Tally>(bits); }
    [[nodiscard]] std::uint64_t bits() const noexcept {
        return std::bit_cast<std::uint64_t>(*this);
    }
};

enum class Content : unsigned char { bytes, block, region };

/// Where a slot's block stands while it changes hands: see handover.hpp.
enum class Transit : unsigned char { none, arriving, leaving, renewing };

/// Only the owner writes the words after the first, but for the two that a topic's readers share.
template <WordLike W>
struct alignas(channel_alignment) SlotOf {
    W state;
    W position;  ///< In the ring.

    /// In a queue, a `Tally`. In a topic, a position << 11 | a number of subscribers: so many, from
    /// the first on, no longer need the message at that position.
    W tally;

    /// In a queue, the token of the thread that holds the message, a mark of `UnreadWatch`, or 0.
    /// In a topic that drops, at least the number of pins on the slot.
    W holders;

    /// From the lowest byte: a `Content`, a `Transit`, `Block::kind` or 0, and the `Moment` at
    /// which a queue's message was received. A free slot has `Content::bytes`, so that there is
    /// nothing to release.
    W content;

    W place;  ///< Of the block or the root, as from `Image::position_of`.
    W tag;    ///< The tag that the block bears once it is the channel's.
    W size;
    std::array<std::byte, 64> bytes;
};

template <WordLike W>
Content content_of(const SlotOf<W>& slot) noexcept {
    return static_cast<Content>(slot.content.load() & 0xFF);
}
template <WordLike W>
Transit transit_of(const SlotOf<W>& slot) noexcept {
    return static_cast<Transit>(slot.content.load() >> 8U & 0xFF);
}
template <WordLike W>
std::size_t block_kind_of(const SlotOf<W>& slot) noexcept {
    return slot.content.load() >> 16U & 0xFF;
}
template <WordLike W>
Moment received_at(const SlotOf<W>& slot) noexcept {
    return slot.content.load() >> 24U;
}

// Release: these three pair with the loads above, whose callers then see the place and the tag.

template <WordLike W>
void set_content(SlotOf<W>& slot, Content content, Transit transit = Transit::none,
                 std::size_t block_kind = 0) noexcept {
    slot.content.store(block_kind << 16U | static_cast<std::uint64_t>(transit) << 8U |
                           static_cast<std::uint64_t>(content),
                       std::memory_order_release);
}
template <WordLike W>
void set_transit(SlotOf<W>& slot, Transit transit) noexcept {
    slot.content.store(
        (slot.content.load() & ~std::uint64_t{0xFF00}) | static_cast<std::uint64_t>(transit) << 8U,
        std::memory_order_release);
}
template <WordLike W>
void set_received_at(SlotOf<W>& slot, Moment moment) noexcept {
    slot.content.store(moment << 24U | (slot.content.load() & 0xFF'FFFF),
                       std::memory_order_release);
}

struct SubscriberState {
    enum Phase : unsigned char { free, reading, aside };

    std::uint64_t bits;

    static SubscriberState of(Phase phase, Owner owner) noexcept {
        return {static_cast<std::uint64_t>(owner) << 2U | phase};
    }
    [[nodiscard]] Phase phase() const noexcept { return static_cast<Phase>(bits & 3U); }
    [[nodiscard]] Owner owner() const noexcept {
        return static_cast<Owner>(bits >> 2U & 0x7FF'FFFF);
    }
};

template <WordLike W>
struct alignas(channel_alignment) SubscriberOf {
    W state;          ///< While it is aside, its pins count and its cursor does not.
    W cursor;         ///< The next position to read.
    W held;           ///< The number of its pins.
    W last_received;  ///< A `Moment`, for people.
    W last_reader;    ///< The token of the thread that received then.
};

template <WordLike W>
struct CountersOf {
    alignas(channel_alignment) W closed;  ///< 1, or 2 once all is done too.
    W announced;                          ///< The number of announcements in the `RestLog`.
    W returns_taken;  ///< The messages that were announced before this number are not `returned`.
    W subscribers_end;
    W unread_run;     ///< See `UnreadWatch`.
    W dropped_below;  ///< A topic has dropped the messages before this position, to free bytes.

    // Hints. The tail and the head are never ahead of the truth.
    alignas(channel_alignment) W tail;
    W next_slot;
    W slowest;  ///< The subscriber that last left a sender no room.
    alignas(channel_alignment) W head;
    W spare_pins_used;
};

struct ChannelHeader {
    ChannelIdentity identity;
    alignas(channel_alignment) Word checks;  ///< Rises when a search for dead users begins.
    Word redeliveries;
    Word doubts;          ///< Rises when the channel may hold what no living user owns.
    Word doubts_cleared;  ///< What `doubts` was when the last finished recovery began.
    std::atomic<std::uint32_t> readable;  ///< Bells.
    std::atomic<std::uint32_t> writable;
    CountersOf<Word> counters;
};

static_assert(sizeof(ChannelIdentity) == 88 && sizeof(ChannelHeader) == 640 &&
              sizeof(SlotOf<Word>) == 128 && sizeof(SubscriberOf<Word>) == 128);

/// Each subscriber can always hold this many messages at once.
inline constexpr std::size_t sure_pins = 2;

/// How many more they can hold between them.
constexpr std::size_t spare_pins(std::size_t capacity) noexcept {
    return std::max<std::size_t>(capacity, 256);
}

template <WordLike W>
struct ChannelView {
    ChannelKind kind;
    std::size_t capacity;
    CountersOf<W>* counters;
    std::span<W> ring;        ///< A lap << 24 | a slot. Its size is a power of two.
    std::span<W> maybe_free;  ///< A hint: a bit for each slot.
    std::span<SlotOf<W>> slots;
    std::span<SubscriberOf<W>> subscribers;
    std::span<W>
        pins;  ///< For each subscriber, `pin_words` with a bit for each slot that it reads.
    std::size_t pin_words;
    std::span<W> rest_log;  ///< An announcement's number + 1 << 24 | a slot.
    std::uint64_t max_failures;
    std::span<W> summaries = {};  ///< The levels of `FreeHints` above `maybe_free`.
    std::size_t history = 0;

    /// Of this process. It is set when a word is found that no correct program has written.
    std::atomic<bool>* damaged = nullptr;
};

/// Where the tables lie in the block.
struct ChannelGeometry {
    ChannelGeometry(const ChannelIdentity& of, std::size_t max_participants) noexcept;

    [[nodiscard]] ChannelView<Word> view(std::byte* block,
                                         std::atomic<bool>* damaged = nullptr) const noexcept;

    [[nodiscard]] UserTable users(std::byte* block) const noexcept;
    [[nodiscard]] std::string_view type_in(const std::byte* block) const noexcept;

    ChannelIdentity identity;
    std::size_t user_count;
    std::size_t ring_size;
    std::size_t slot_count;
    std::size_t pin_words;
    std::size_t summary_words = 0;

    std::size_t ring;
    std::size_t maybe_free;
    std::size_t subscribers;
    std::size_t pins;
    std::size_t slots;
    std::size_t rest_log;
    std::size_t summaries;
    std::size_t type;
    std::size_t size;
};

/// A channel's region is told by its incarnation: the top bit is set, and the low byte is clear.
constexpr bool is_channel(std::uint32_t incarnation) noexcept {
    return (incarnation & 0x8000'00FF) == 0x8000'0000;
}

enum class RegionKind : bool { plain, channel };

constexpr std::uint32_t next_incarnation(std::uint32_t last, RegionKind kind) noexcept {
    if (kind == RegionKind::channel) return ((last | 0xFFU) + 1) | 0x8000'0000;
    return std::max((last + 1) & 0x7FFF'FFFFU, 1U);
}

}  // namespace varena::detail::shared
