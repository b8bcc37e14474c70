#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <span>

#include <varena/core/memory_map.hpp>
#include <varena/vm/detail/writable_prefix.hpp>
#include <varena/vm/segment.hpp>

#include "store/granule_map.hpp"
#include "store/holes.hpp"

namespace varena::detail {

/// One mapping of a page store, and the record of its granules. The record outlasts the mapping,
/// since other threads may be searching it, and can then serve for another.
///
/// Whoever has claimed a granule may read `segment_`. Whoever has claimed them all may change it.
class StoreReservation {
public:
    /// A record for up to `granules`, which the caller may fill. Null if the system refuses.
    static StoreReservation* create(std::size_t granules, std::size_t granule) noexcept;
    static void destroy(StoreReservation* reservation) noexcept;

    /// Whether the record was vacant and large enough, and is now the caller's to fill.
    bool try_occupy(std::size_t granules) noexcept;

    /// Takes over a mapping, with the first `claimed` bytes left in the caller's hands.
    void fill(Segment segment, std::size_t claimed, std::size_t commit_step) noexcept;

    /// Empty while the record is vacant.
    [[nodiscard]] std::span<std::byte> memory() const noexcept;

    // A run is a span of whole granules. Those that are handed in are claimed by the caller.

    /// The lowest run that is free, or with `warm`, idle too.
    std::span<std::byte> try_claim(std::size_t size, std::size_t align, bool warm) noexcept;
    [[nodiscard]] bool has_idle_run(std::size_t size, std::size_t align) noexcept;
    bool try_claim_at(std::span<std::byte> run) noexcept;

    /// The highest run of at most `most` bytes that has been idle since `cutoff`, below `end`.
    std::span<std::byte> try_claim_stale(std::size_t most, Moment cutoff,
                                         std::size_t& end) noexcept;

    /// `since` is when it was last in use, or 0 to leave that as it is.
    void release(std::span<std::byte> run, Moment since) noexcept {
        map_.release(range_of(run), since);
    }

    [[nodiscard]] std::size_t cold_bytes(std::span<std::byte> run) const noexcept;
    [[nodiscard]] bool any_free(std::span<std::byte> run) const noexcept;

    /// Commits the run, and with `huge` asks for huge pages.
    [[nodiscard]] bool try_warm(std::span<std::byte> run, bool huge) noexcept;

    /// Gives the run's pages to the system. False if the kernel keeps them.
    [[nodiscard]] bool try_cool(std::span<std::byte> run) noexcept;

    /// Decommits long stretches that are free and cold. One thread at a time.
    void make_holes() noexcept;

    /// Decommits the end that is free and cold, and unmaps it all if that is all there is.
    /// With `unmap`, most of that end is unmapped in any case.
    void shrink(bool unmap) noexcept;

    void describe(MapBuilder& map) const;

    std::atomic<StoreReservation*> next{nullptr};

private:
    StoreReservation(std::size_t capacity, std::size_t granule) noexcept;
    ~StoreReservation();

    static std::size_t mapped_size(std::size_t capacity) noexcept;
    void publish(std::span<std::byte> memory) noexcept;
    [[nodiscard]] GranuleMap::Range range_of(std::span<std::byte> run) const noexcept;
    [[nodiscard]] std::span<std::byte> run_of(GranuleMap::Range range) const noexcept;
    [[nodiscard]] GranuleMap::Wanted wanted(std::size_t size, std::size_t align,
                                            bool warm) const noexcept;
    void withdraw_huge_pages(GranuleMap::Range range) noexcept;

    const std::size_t capacity_;
    const unsigned shift_;
    GranuleMap map_;
    Segment segment_;
    std::size_t commit_step_ = 0;
    WritablePrefix writable_;
    Holes holes_;
    std::atomic<bool> vacant_{false};

    // What `memory` reads. The count is odd while the others change.
    std::atomic<std::size_t> changes_{0};
    std::atomic<std::byte*> begin_{nullptr};
    std::atomic<std::size_t> size_{0};
};

}  // namespace varena::detail
