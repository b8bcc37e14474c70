#pragma once

#include <atomic>
#include <cstddef>

#include <varena/vm/detail/budget.hpp>
#include <varena/vm/detail/sparse_table.hpp>
#include <varena/vm/detail/writable_prefix.hpp>
#include <varena/vm/segment.hpp>

#include "store/holes.hpp"
#include "threads/atomic_bits.hpp"

namespace varena::detail {

/// A pool's reservation. Any thread can back pages of it without a lock, which commits them and
/// charges them to the budget.
class PoolPages {
public:
    /// `data()` is null if the system refused.
    PoolPages(std::size_t size, const SegmentOptions& paging, Budget& budget) noexcept;
    PoolPages(const PoolPages&) = delete;
    PoolPages& operator=(const PoolPages&) = delete;
    ~PoolPages();

    /// The caller owns a block in each of the pages [first, end).
    [[nodiscard]] bool back(std::size_t first, std::size_t end) noexcept;

    /// The pages are backed, and the caller owns every block in them.
    [[nodiscard]] bool try_purge(std::size_t first, std::size_t end) noexcept;

    /// Decommits long stretches below page `end` that are not backed. `hold(first, end, action)`
    /// runs the action if it can own every block in those pages. One thread at a time.
    template <std::invocable<std::size_t, std::size_t, bool (&)()> Hold>
    void make_holes(std::size_t end, Hold hold) noexcept {
        const auto unused = [this](std::size_t begin) {
            return none_backed(begin / page_, (begin + Holes::piece) / page_);
        };
        holes_.find(std::min(end * page_, writable()), Holes::piece, unused,
                    [&](std::size_t begin, std::size_t stop) {
                        hold(begin / page_, stop / page_, [&] {
                            if (unused(begin)) holes_.make(segment_, begin, stop);
                            return true;
                        });
                    });
    }

    /// What was charged since the last call.
    std::size_t take_growth() noexcept { return growth_ != 0 ? growth_.exchange(0) : 0; }

    [[nodiscard]] bool backed(std::size_t page) const noexcept {
        return all_bits_set(backed_.data(), page, page + 1);
    }
    [[nodiscard]] std::byte* data() const noexcept {
        return backed_.data() != nullptr ? segment_.data() : nullptr;
    }
    [[nodiscard]] std::size_t page() const noexcept { return page_; }
    [[nodiscard]] std::size_t reserved() const noexcept { return segment_.reserved(); }
    [[nodiscard]] std::size_t writable() const noexcept { return writable_.size(); }
    [[nodiscard]] std::size_t charged() const noexcept { return charged_.load(); }

private:
    [[nodiscard]] bool none_backed(std::size_t first, std::size_t end) const noexcept;

    Segment segment_;  // Reserves only: its own commit is for one thread.
    std::size_t page_;
    SparseTable<AtomicWord> backed_;
    Budget* budget_;
    WritablePrefix writable_;
    Holes holes_;
    std::atomic<std::size_t> growth_{0};
    std::atomic<std::size_t> charged_{0};
};

}  // namespace varena::detail
