#pragma once

#include <optional>
#include <span>

#include "shared/format/layout.hpp"
#include "threads/atomic_bits.hpp"

/// Version 2 of a queue or a topic, as docs/shared-layout.md describes it. It is one block, the
/// root of its name. The word is a parameter, so that a model checker can run the protocol.
namespace varena::detail::shared {

inline constexpr std::uint32_t channel_version = 2;
inline constexpr std::array<char, 8> channel_magic{'\x89', 'c', 'h', 'a', 'n', 'n', 'l', '\n'};
inline constexpr std::size_t channel_alignment = 128;  // Processors fetch lines in pairs.
inline constexpr std::size_t most_messages = std::size_t{1} << 22U;
inline constexpr std::size_t most_subscribers = 1024;

// NOLINTNEXTLINE(performance-enum-size): it is stored.
enum class ChannelKind : std::uint32_t { queue = 1, topic_that_drops, topic_that_waits };

/// Written before the channel has its name. Version 1 has zeros in the last two fields, and needs
/// only its number raised.
struct ChannelIdentity {
    std::array<char, 8> magic = channel_magic;
    std::uint32_t version = channel_version;
    ChannelKind kind{};
    std::uint64_t capacity = 0;
    std::uint64_t max_subscribers = 0;  ///< 0 for a queue.
    std::uint64_t unused = 0;           ///< A channel that had version 1 may have anything here.
    std::uint64_t max_failures = 0;     ///< 0 stands for 3.
    std::uint64_t rest_log_size = 0;

    [[nodiscard]] bool is_topic() const noexcept { return kind != ChannelKind::queue; }
    [[nodiscard]] bool is_possible() const noexcept;
};

/// A reader that the log has left behind scans all slots, which is eight for each announcement.
constexpr std::size_t rest_log_size_for(std::size_t capacity) noexcept {
    return divide_up(capacity, 8);
}

/// A participant, and which of those that have had its slot: its arrivals << 11 | its number.
enum class Owner : std::uint32_t { nobody };  // NOLINT(performance-enum-size)

inline Owner owner_for(std::size_t participant, std::uint64_t transitions) noexcept {
    return static_cast<Owner>((transitions / 2 & 0xFFFF) << 11U | participant);
}
inline std::size_t participant_of(Owner owner) noexcept {
    return static_cast<std::size_t>(owner) & 0x7FF;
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

/// Only the owner writes the words after the first.
template <WordLike W>
struct alignas(channel_alignment) SlotOf {
    W state;
    W position;  ///< In the ring.
    W tally;
    W thread;   ///< That holds it. Else 0, or a mark of `UnreadWatch`.
    W content;  ///< `bytes` while the slot is free, so that there is nothing to release.
    W place;    ///< Of the block or the root, as from `Image::position_of`.
    W tag;      ///< That the block has once it is the channel's.
    W size;
    std::array<std::byte, 64> bytes;
};

template <WordLike W>
Content content_of(const SlotOf<W>& slot) noexcept {
    return static_cast<Content>(slot.content.load());
}

/// Release: pairs with `content_of`, whose caller then sees the place and the tag.
template <WordLike W>
void set_content(SlotOf<W>& slot, Content content) noexcept {
    slot.content.store(static_cast<std::uint64_t>(content), std::memory_order_release);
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
    W state;   ///< While it is aside, its pins count and its cursor does not.
    W cursor;  ///< The next position to read.
    W held;    ///< The number of its pins.
};

template <WordLike W>
struct CountersOf {
    alignas(channel_alignment) W closed;  ///< 1, or 2 once all is done too.
    W announced;                          ///< The number of announcements in the `RestLog`.
    W returns_taken;  ///< The messages that were announced before this number are not `returned`.
    W subscribers_end;
    W unread_run;  ///< See `UnreadWatch`.

    // Hints, which are never ahead of the truth.
    alignas(channel_alignment) W tail;
    W next_slot;
    alignas(channel_alignment) W head;
};

struct ChannelHeader {
    ChannelIdentity identity;
    std::atomic<std::uint32_t> readable;  ///< Bells.
    std::atomic<std::uint32_t> writable;
    alignas(channel_alignment) Word checks;  ///< Rises when a search for dead users begins.
    Word redeliveries;
    CountersOf<Word> counters;
};

static_assert(sizeof(ChannelIdentity) == 56 && sizeof(ChannelHeader) == 640 &&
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
};

/// Where the tables lie in the block.
struct ChannelGeometry {
    ChannelGeometry(const ChannelIdentity& of, std::size_t max_participants) noexcept;

    [[nodiscard]] ChannelView<Word> view(std::byte* block) const noexcept;

    /// For each participant: its `transitions` when it first used the channel << 1 | whether an
    /// earlier one in its place may have left something.
    [[nodiscard]] std::span<Word> users(std::byte* block) const noexcept;

    ChannelIdentity identity;
    std::size_t user_count;
    std::size_t ring_size;
    std::size_t slot_count;
    std::size_t pin_words;

    std::size_t ring;
    std::size_t maybe_free;
    std::size_t subscribers;
    std::size_t pins;
    std::size_t slots;
    std::size_t rest_log;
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
