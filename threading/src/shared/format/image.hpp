#pragma once

#include <algorithm>
#include <span>

#include <varena/vm/shared_segment.hpp>

#include "shared/format/hints.hpp"
#include "shared/format/layout.hpp"

namespace varena::detail::shared {

/// One chunk's bit in a table of words.
class Bit {
public:
    Bit(Word& word, std::size_t index) noexcept : word_(&word), shift_(index % 64) {}

    [[nodiscard]] bool test() const noexcept { return (word_->load() >> shift_ & 1U) != 0; }

    // Both look first, so that a word that many processes read stays in their caches.
    void set() const noexcept {
        if (!test()) word_->fetch_or(std::uint64_t{1} << shift_);
    }
    void clear() const noexcept {
        if (test()) word_->fetch_and(~(std::uint64_t{1} << shift_));
    }

private:
    Word* word_;
    std::size_t shift_;
};

/// Calls `visit(first + n)` for each bit n that is set.
template <std::invocable<std::size_t> Visit>
void for_each_bit(std::uint64_t word, std::size_t first, Visit visit) {
    for (; word != 0; word &= word - 1) {
        visit(first + static_cast<std::size_t>(std::countr_zero(word)));
    }
}

/// The first bit in [from, end) that is set, or `end`. `word_of(n)` gives the bits from 64 n on.
template <std::invocable<std::size_t> WordOf>
std::size_t next_bit(std::size_t from, std::size_t end, WordOf word_of) noexcept {
    for (; from < end; from = align_down(from, 64) + 64) {
        const std::uint64_t word = word_of(from / 64) >> (from % 64);
        if (word != 0)
            return std::min(end, from + static_cast<std::size_t>(std::countr_zero(word)));
    }
    return end;
}

/// Past the last bit in [from, end) that is set, or `from`.
template <std::invocable<std::size_t> WordOf>
std::size_t end_of_bits(std::size_t from, std::size_t end, WordOf word_of) noexcept {
    for (; end > from; end = align_down(end - 1, 64)) {
        const std::uint64_t word = word_of((end - 1) / 64) << (63 - (end - 1) % 64);
        if (word != 0)
            return std::max(from, end - static_cast<std::size_t>(std::countl_zero(word)));
    }
    return from;
}

/// An arena's file, mapped, as typed tables. Whatever a damaged word says, what these calls give
/// lies inside the file.
class Image {
public:
    /// How a slab of one size class is cut up. All zeros for a class that does not exist.
    struct Cut {
        std::byte* tables;
        std::uint32_t table_size;
        std::uint32_t carry_offset;
        std::uint32_t size;
        std::uint32_t count;
        std::uint64_t reciprocal;  ///< Of `size`, times 2^32.
    };

    /// Validates the header first. Throws a `SharedError`.
    Image(os::SharedFile file, bool writable);

    /// Sets up an empty arena in a new file of `Geometry::file_size` bytes.
    Image(os::SharedFile file, const Identity& identity);

    Image(const Image&) = delete;
    Image& operator=(const Image&) = delete;
    ~Image() = default;

    [[nodiscard]] const os::SharedFile& file() const noexcept { return mapping_.file(); }
    [[nodiscard]] const Identity& identity() const noexcept { return identity_; }
    [[nodiscard]] const Geometry& geometry() const noexcept { return geometry_; }
    [[nodiscard]] std::byte* base() const noexcept { return mapping_.data(); }
    [[nodiscard]] std::byte* data() const noexcept { return data_; }
    [[nodiscard]] Header& header() const noexcept { return *table<Header>(0); }
    [[nodiscard]] std::atomic_ref<std::uint32_t> format() const noexcept {
        return std::atomic_ref{header().identity.version};
    }
    [[nodiscard]] Hints& hints() const noexcept { return *table<Hints>(Hints::offset); }

    /// From now on, a write to a block through this mapping faults.
    void protect_blocks() const { mapping_.protect_from(geometry_.data); }

    [[nodiscard]] bool is_same_arena(const Image& other) const noexcept {
        return this == &other || file().descriptor().has_file_of(other.file().descriptor());
    }

    /// From the start of the first chunk. For a pointer outside, it is past the capacity.
    [[nodiscard]] std::size_t position_of(const void* pointer) const noexcept {
        return address_of(pointer) - address_of(data());
    }

    [[nodiscard]] std::size_t frontier() const noexcept {
        return std::min<std::size_t>(header().frontier.load(), geometry_.chunk_count);
    }

    [[nodiscard]] ParticipantSlot& participant(std::size_t id) const noexcept {
        return table<ParticipantSlot>(geometry_.participants)[id];
    }
    [[nodiscard]] RegionSlot& region(std::size_t slot) const noexcept {
        return table<RegionSlot>(geometry_.regions)[slot];
    }
    [[nodiscard]] RegionState region_state(std::size_t slot) const noexcept {
        return {region(slot).state.load()};
    }
    [[nodiscard]] bool is_region(std::size_t slot) const noexcept {
        return slot - 1 < identity_.max_regions;
    }
    [[nodiscard]] std::span<Word> holders(std::size_t slot) const noexcept {
        return row(geometry_.holders, slot, geometry_.holder_words);
    }
    [[nodiscard]] Bit holder(std::size_t slot, std::size_t participant) const noexcept {
        return {holders(slot)[participant / 64], participant};
    }

    /// A bit for each name record. Participant n owns directories 2n and 2n + 1, and 0 is empty.
    [[nodiscard]] std::span<Word> directory(std::size_t number) const noexcept {
        const bool valid = number / 2 <= identity_.max_participants;
        return row(geometry_.directories, valid ? number : 0, geometry_.directory_words);
    }
    [[nodiscard]] NameRecord& name(std::size_t record) const noexcept {
        return table<NameRecord>(geometry_.names)[record];
    }

    // The rest is for chunks below the frontier.

    [[nodiscard]] Chunk& chunk(std::size_t index) const noexcept { return chunks_[index]; }
    [[nodiscard]] ChunkState state(std::size_t index) const noexcept {
        return {chunk(index).state.load()};
    }

    [[nodiscard]] Word& taken_word(std::size_t group) const noexcept {
        return zone(group).taken[group % zone_groups];
    }
    [[nodiscard]] Word& backed_word(std::size_t group) const noexcept {
        return zone(group).backed[group % zone_groups];
    }
    [[nodiscard]] Word& vacant_word(std::size_t group, std::size_t size_class) const noexcept {
        return zone(group).vacant[std::min(size_class, class_count - 1)][group % zone_groups];
    }
    [[nodiscard]] Bit taken(std::size_t index) const noexcept {
        return {taken_word(index / group_chunks), index};
    }
    [[nodiscard]] Bit backed(std::size_t index) const noexcept {
        return {backed_word(index / group_chunks), index};
    }
    [[nodiscard]] Bit vacant(std::size_t index, std::size_t size_class) const noexcept {
        return {vacant_word(index / group_chunks, size_class), index};
    }

    /// The chunks of a group, and the groups of a zone, in which a region may have blocks.
    [[nodiscard]] Word& group_marks(std::size_t group, std::size_t slot) const noexcept {
        return group_marks_[group * geometry_.region_words + slot];
    }
    [[nodiscard]] Word& zone_marks(std::size_t index, std::size_t slot) const noexcept {
        return row(geometry_.zone_marks, index, geometry_.region_words)[slot];
    }
    [[nodiscard]] Bit chunk_mark(std::size_t index, std::size_t slot) const noexcept {
        return {group_marks(index / group_chunks, slot), index};
    }
    [[nodiscard]] Bit group_mark(std::size_t group, std::size_t slot) const noexcept {
        return {zone_marks(group / zone_groups, slot), group};
    }

    [[nodiscard]] const Cut& cut(std::size_t size_class) const noexcept {
        return cuts_[size_class];
    }

    [[nodiscard]] std::span<Tag> slab_tags(std::size_t index,
                                           std::size_t size_class) const noexcept {
        const Cut& how = cut(size_class);
        return {reinterpret_cast<Tag*>(how.tables + index * how.table_size), how.count};
    }
    [[nodiscard]] std::span<Tag> tier_tags(std::size_t index, std::size_t tier) const noexcept {
        return {table<Tag>(geometry_.tags[tier] + index * tier_bytes(tier)), tier_slots[tier]};
    }

    /// The tags of all blocks that start in a chunk, and the size of each block.
    [[nodiscard]] std::span<Tag> tags(std::size_t index, ChunkState as) const noexcept {
        if (as.kind() == ChunkState::slab) return slab_tags(index, as.size_class());
        return {&chunk(index).tag, as.kind() == ChunkState::run ? 1U : 0U};
    }
    [[nodiscard]] std::size_t block_size(ChunkState of) const noexcept {
        return of.kind() == ChunkState::slab ? cut(of.size_class()).size
                                             : of.payload() * chunk_size;
    }

private:
    template <Object T>
    [[nodiscard]] T* table(std::size_t offset) const noexcept {
        return reinterpret_cast<T*>(base() + offset);
    }
    [[nodiscard]] std::span<Word> row(std::size_t offset, std::size_t index,
                                      std::size_t words) const noexcept {
        return {table<Word>(offset) + index * words, words};
    }
    [[nodiscard]] Zone& zone(std::size_t group) const noexcept {
        return table<Zone>(geometry_.zones)[group / zone_groups];
    }
    void prepare_cuts() noexcept;

    Identity identity_;
    Geometry geometry_;
    SharedMapping mapping_;
    std::byte* data_ = base() + geometry_.data;
    Chunk* chunks_ = table<Chunk>(geometry_.chunks);
    Word* group_marks_ = table<Word>(geometry_.group_marks);
    std::array<Cut, 64> cuts_{};
};

}  // namespace varena::detail::shared
