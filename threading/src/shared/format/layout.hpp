#pragma once

#include <array>
#include <atomic>
#include <bit>
#include <cstdint>

#include <varena/core/detail/size_classes.hpp>
#include <varena/threading/shared_allocator.hpp>

/// Format 2 of a shared arena, as docs/shared-layout.md describes it. Stored arenas depend on
/// every constant and field here.
///
/// All accesses are sequentially consistent unless a comment says otherwise.
namespace varena::detail::shared {

using Word = std::atomic<std::uint64_t>;
using Tag = std::atomic<std::uint32_t>;
using GenerationCarry = std::atomic<std::uint8_t>;
static_assert(Word::is_always_lock_free && GenerationCarry::is_always_lock_free);
static_assert(std::endian::native == std::endian::little);

inline constexpr std::uint32_t format_version = 2;
inline constexpr std::array<char, 8> magic{'\x89', 'v', 'a', 'r', 'e', 'n', 'a', '\n'};

inline constexpr std::size_t chunk_size = 64_KiB;
inline constexpr std::size_t group_chunks = 64;
inline constexpr std::size_t zone_groups = 64;
inline constexpr std::size_t max_small = 32_KiB;
inline constexpr std::size_t class_count = class_of(max_small) + 1;
inline constexpr std::size_t max_name_size = 224;

inline constexpr std::size_t most_capacity = 2048_GiB;
inline constexpr std::size_t most_participants = 1024;
inline constexpr std::size_t most_regions = 4095;
inline constexpr std::size_t most_names = 16384;

/// A chunk has a table of tags in each tier: one for blocks of 64 bytes and more, one for less.
inline constexpr std::array<std::size_t, 2> tier_slots{1024, 4096};
constexpr std::size_t tier_of(std::size_t size_class) noexcept {
    return class_size(size_class) < 64 ? 1 : 0;
}
constexpr std::size_t tier_bytes(std::size_t tier) noexcept {
    return tier_slots[tier] * (sizeof(Tag) + sizeof(GenerationCarry));
}

/// Written before any other process can see the file. Only an upgrade changes it: see `upgrade`.
struct Identity {
    static constexpr std::uint32_t remove_when_unused = 1;

    std::array<char, 8> magic;
    std::uint32_t version;
    std::uint32_t flags;
    std::uint64_t capacity;
    std::uint64_t max_participants;
    std::uint64_t max_regions;
    std::uint64_t max_names;
    std::uint64_t id;  ///< Random. Tells this arena's handles from those of others.
    std::uint64_t checksum;
};

struct Header {
    Identity identity;
    alignas(64) Word frontier;   ///< The chunks below it have their records backed.
    alignas(64) Word extent;     ///< The end of the highest chunk ever used.
    alignas(64) Word directory;  ///< Changes << 16 | the number of the current directory.
    Word admissions;             ///< Entries << 1 | closed. For `remove_when_unused`.
};

/// Participant n, from 1, lives while byte 2n of the file is locked. Its reaper locks the next too.
struct ParticipantSlot {
    Word transitions;  ///< Odd from a participant's arrival until nothing is left of it.
    Word pid;          ///< This and the command only serve people.
    std::array<Word, 2> command;

    [[nodiscard]] bool taken() const noexcept { return transitions.load() % 2 != 0; }
};

struct RegionState {
    enum Phase : unsigned char { free, live, dying };

    std::uint64_t bits;

    static RegionState of(Phase phase, std::uint32_t incarnation, std::uint64_t detail) noexcept {
        return {std::uint64_t{incarnation} << 32U | (detail << 2U & 0xFFFF'FFFF) | phase};
    }
    [[nodiscard]] Phase phase() const noexcept { return static_cast<Phase>(bits & 3U); }
    [[nodiscard]] std::uint32_t incarnation() const noexcept {
        return static_cast<std::uint32_t>(bits >> 32U);
    }
    /// A live region's count of holders that came, or the participant that empties a dying one.
    [[nodiscard]] std::uint64_t detail() const noexcept { return (bits & 0xFFFF'FFFF) >> 2U; }
};

struct RegionSlot {
    Word state;
    Word named;  ///< The last incarnation that may have had a name which keeps it.
};

/// Enough for any offset in the file of the largest arena.
inline constexpr unsigned offset_bits = 42;

/// Does not change while a directory that lists it is current.
struct NameRecord {
    Word claim;   ///< The participant that is writing it.
    Word region;  ///< Incarnation << 32 | slot.
    Word root;    ///< The size of the root's type << `offset_bits` | its offset. Both may be 0.
    Word key;     ///< The name's hash << 8 | its length.
    std::array<Word, max_name_size / 8> text;
};

struct ChunkState {
    enum Kind : unsigned char { free, slab, run, tail };
    static constexpr unsigned version_shift = 39;

    std::uint64_t bits;

    /// The payload is a slab's size class and thread, a run's length, or a tail's head.
    static constexpr ChunkState of(Kind kind, std::uint64_t payload, std::uint64_t owner) noexcept {
        return {owner << 28U | payload << 2U | kind};
    }
    static constexpr ChunkState of_slab(std::size_t size_class, std::size_t thread,
                                        std::size_t owner) noexcept {
        return of(slab, thread << 6U | size_class, owner);
    }

    [[nodiscard]] Kind kind() const noexcept { return static_cast<Kind>(bits & 3U); }
    [[nodiscard]] std::size_t payload() const noexcept { return bits >> 2U & 0x3FF'FFFF; }
    [[nodiscard]] std::size_t size_class() const noexcept { return bits >> 2U & 63U; }

    /// The participant that alone may allocate from the chunk, or change its state. 0 for none.
    [[nodiscard]] std::size_t owner() const noexcept { return bits >> 28U & 0x7FF; }

    [[nodiscard]] ChunkState owned_by(std::size_t owner) const noexcept {
        return of(kind(), kind() == slab ? size_class() : payload(), owner);
    }

    /// Whether the two are the same, apart from their count of changes.
    [[nodiscard]] bool is(ChunkState other) const noexcept {
        return (bits ^ other.bits) << (64 - version_shift) == 0;
    }

    /// The word that changes this state into `next`.
    [[nodiscard]] std::uint64_t then(ChunkState next) const noexcept {
        return ((bits >> version_shift) + 1) << version_shift | next.bits;
    }
};

struct Chunk {
    Word state;
    Tag tag;                          ///< Of the large block that starts here.
    GenerationCarry carry;            ///< Of that block's generation.
    std::atomic<std::uint8_t> tiers;  ///< A bit for each table of tags that is backed.
};

/// A bit for each of 4,096 chunks.
struct Zone {
    using Bits = std::array<Word, zone_groups>;

    Bits taken;   ///< Set only while the chunk is not free. Changed by its owner.
    Bits backed;  ///< Set only while its pages are allocated. Changed by its owner.
    std::array<Bits, class_count> vacant;  ///< A hint: the slab may have a free block.
};

static_assert(sizeof(Identity) == 64 && sizeof(Header) == 256 && sizeof(ParticipantSlot) == 32 &&
              sizeof(RegionSlot) == 16 && sizeof(NameRecord) == 256 && sizeof(Chunk) == 16 &&
              sizeof(Zone) == 21'504 && class_count == 40);

/// A tag is the region's slot << 20 | a generation, and slot 0 means free. The generation rises
/// with each new owner, and overflows into the carry.
inline constexpr unsigned generation_bits = 20;
inline constexpr std::uint32_t generation_mask = (1U << generation_bits) - 1;

constexpr std::uint32_t region_of(std::uint32_t tag) noexcept { return tag >> generation_bits; }
constexpr std::uint32_t next_tag(std::uint32_t tag, std::uint32_t region) noexcept {
    return region << generation_bits | ((tag + 1) & generation_mask);
}

/// 64-bit FNV-1a.
inline std::uint64_t hash_bytes(std::span<const std::byte> bytes) noexcept {
    std::uint64_t hash = 0xCBF2'9CE4'8422'2325;
    for (const std::byte byte : bytes) {
        hash = (hash ^ std::to_integer<std::uint64_t>(byte)) * 0x100'0000'01B3;
    }
    return hash;
}

/// Where the tables lie in the file. Each follows the one before, at a multiple of 4 KiB.
struct Geometry {
    explicit Geometry(const Identity& identity) noexcept;

    std::size_t chunk_count;
    std::size_t name_count;
    std::size_t holder_words;
    std::size_t directory_words;
    std::size_t region_words;  ///< In a row that has a word for each region.

    // Backed from the start.
    std::size_t participants;
    std::size_t regions;
    std::size_t holders;
    std::size_t directories;
    std::size_t names;

    // Backed up to the frontier.
    std::size_t zones;
    std::size_t zone_marks;
    std::size_t group_marks;
    std::size_t chunks;

    // Backed chunk by chunk.
    std::array<std::size_t, 2> tags;
    std::size_t data;
    std::size_t file_size;
};

}  // namespace varena::detail::shared
