#pragma once

#include <atomic>
#include <cstddef>
#include <span>

#include <varena/core/memory_map.hpp>
#include <varena/threading/detail/service/tenants.hpp>

#include "pool/pool_pages.hpp"

namespace varena::detail {

/// The bottom of a pool: the blocks that were never used, and a bitmap of those that came back and
/// sit in no batch. Lock-free, and it never touches a block.
///
/// `available_` counts set bits that nobody has reserved. A thread first takes from the count, and
/// is then sure to find as many bits.
class BlockStore {
public:
    struct Shape {
        std::size_t stride;
        std::size_t capacity;  ///< Blocks that must be able to be live at once.
        std::size_t slack;     ///< The most that `allow` will add.
    };

    /// `memory()` is empty if the system refused.
    BlockStore(const Shape& shape, const SegmentOptions& paging, Budget& budget,
               const char* name) noexcept;

    /// Fills the front of `out` with backed blocks, the lowest address last. Returns how many.
    std::size_t take(std::span<void*> out) noexcept;

    /// Reports, and leaves out, foreign pointers and double frees. Returns how many it took.
    std::size_t put(std::span<void* const> blocks) noexcept;

    /// Lets more blocks exist, to make up for as many that may lie idle in a cache.
    void allow(std::size_t blocks) noexcept;

    /// Purges pages that hold only available blocks, the highest first. One thread at a time.
    Tenant::Purged purge(std::size_t bytes, Moment cutoff) noexcept;

    /// The committed bytes that are in no block that is out.
    [[nodiscard]] std::size_t idle() const noexcept;

    /// What was committed since the last call.
    std::size_t take_growth() noexcept { return pages_.take_growth(); }

    /// Reports misuse unless `block` is the start of a block that is not available.
    [[nodiscard]] bool expect_out(const void* block) const noexcept;

    void describe(MapBuilder& map) const;

    [[nodiscard]] std::span<std::byte> memory() const noexcept {
        if (free_.data() == nullptr || last_put_.data() == nullptr) return {};
        return {pages_.data(), total_ * stride_};
    }
    [[nodiscard]] std::size_t carved() const noexcept { return carved_.load(); }
    [[nodiscard]] const PoolPages& pages() const noexcept { return pages_; }

private:
    static std::size_t trim_window(const Shape& shape) noexcept;
    static std::size_t trim_slack(const Shape& shape) noexcept;

    std::size_t claim(std::span<void*> out, std::size_t& cursor) noexcept;
    std::size_t reserve(std::size_t least, std::size_t most) noexcept;
    void collect(std::span<void*> out, std::size_t& cursor) noexcept;
    std::size_t keep_backed(std::span<void*> blocks) noexcept;
    void mark_free(std::size_t first, std::size_t end) noexcept;
    void carve_last_page() noexcept;
    std::size_t purge_pages(std::size_t first, std::size_t page_count) noexcept;
    template <std::predicate Action>
    bool try_holding(std::size_t first_page, std::size_t end_page, Action action) noexcept;
    [[nodiscard]] std::size_t first_block_in(std::size_t page) const noexcept;
    [[nodiscard]] std::size_t end_block_before(std::size_t page) const noexcept;

    Shape shape_;
    std::size_t stride_;
    std::size_t total_;
    PoolPages pages_;
    SparseTable<AtomicWord> free_;
    unsigned group_shift_;                       // A group is the blocks of about 256 KiB.
    SparseTable<std::atomic<Moment>> last_put_;  // For each group. 0 once a purge has seen it.
    const char* name_;
    bool trimmed_ = false;
    alignas(cache_line) std::atomic<std::size_t> available_{0};
    std::atomic<std::size_t> lowest_{0};  // A hint: where to look for available blocks first.
    std::atomic<std::size_t> carved_{0};
    std::atomic<std::size_t> allowed_;
};

}  // namespace varena::detail
