#pragma once

#include <optional>

#include <varena/threading/detail/threads/fork_safe_mutex.hpp>
#include <varena/vm/detail/sparse_table.hpp>

#include "shared/protocol/name_records.hpp"

namespace varena::detail::shared {

/// One opening's private hash index from a name, or a region, to its record.
///
/// What it finds is checked against the arena, and needs no lock. To say that something is absent,
/// it first catches up: through the last changes in the header's page, or where those do not reach,
/// through the whole directory. That is so at the first search, and after more than 256 changes.
class NameIndex {
public:
    /// Throws `OutOfMemory`.
    explicit NameIndex(const Image& image);

    std::optional<Binding> look_up(const Key& key) noexcept;
    bool has_name(RegionId region) noexcept;

    /// For whoever has swapped the directory to `directory`, with these records in and out.
    static void announce(const Image& image, std::uint64_t directory,
                         std::optional<std::size_t> listed,
                         std::optional<std::size_t> dropped) noexcept;

    /// The rest needs this, and is true while the header has the word that `catch_up` gave.
    ForkSafeMutex& mutex() noexcept { return mutex_; }

    std::uint64_t catch_up() noexcept;
    [[nodiscard]] std::optional<std::size_t> record_of(const Key& key) const noexcept;
    [[nodiscard]] std::size_t count() const noexcept { return count_; }

private:
    static constexpr std::size_t most_records = most_names + most_participants;
    using Bits = std::array<std::uint64_t, most_records / 64>;

    /// A record's number + 1, or 0. Relaxed: without the lock it is only a guess.
    class Link {
    public:
        operator std::size_t() const noexcept { return value_.load(std::memory_order_relaxed); }
        void set(std::size_t value) noexcept {
            value_.store(static_cast<std::uint16_t>(value), std::memory_order_relaxed);
        }

    private:
        std::atomic<std::uint16_t> value_;
    };

    struct Entry {
        std::uint16_t bucket;
        std::uint16_t slot;
        Link next_in_bucket;
        Link next_of_region;
        Link previous_of_region;
    };

    /// All zeros is right for a new arena.
    struct Tables {
        Bits listed;
        std::array<Link, most_regions + 1> regions;
        std::array<Link, 1U << 16U> buckets;
        std::array<Entry, most_records + 1> entries;
    };

    [[nodiscard]] std::uint16_t bucket_of(std::uint64_t key) const noexcept {
        return static_cast<std::uint16_t>(key * 0x9E37'79B9'7F4A'7C15 >> bucket_shift_);
    }
    [[nodiscard]] std::optional<std::size_t> search(const Key& key,
                                                    std::size_t most) const noexcept;
    [[nodiscard]] bool leads_to(std::size_t link, RegionId region) const noexcept;

    bool try_catch_up(std::uint64_t directory) noexcept;
    void match(const Bits& listed, bool doubt_all) noexcept;
    void add(std::size_t record) noexcept;
    void drop(std::size_t record) noexcept;

    const Image* image_;
    unsigned bucket_shift_;
    SparseTable<Tables> tables_{1};
    ForkSafeMutex mutex_;
    std::uint64_t directory_ = 0;
    std::size_t count_ = 0;
};

}  // namespace varena::detail::shared
