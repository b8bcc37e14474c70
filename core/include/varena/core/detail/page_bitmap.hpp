#pragma once

#include <cstddef>
#include <cstdint>

#include <varena/core/literals.hpp>

namespace varena::detail {

/// One bit for each page, set while the page is taken, in storage that the owner provides.
///
/// A binary tree above the words holds the lengths of the free runs below each node. So a search
/// skips whatever cannot hold the run, and never reads more than a few nodes on each level.
class PageBitmap {
public:
    static constexpr std::size_t none = unlimited;
    static constexpr std::size_t max_pages = std::size_t{1} << 31U;

    /// The bytes of storage that `pages` pages need.
    static std::size_t storage_size(std::size_t pages) noexcept;

    PageBitmap() noexcept = default;

    /// `storage` is aligned to 8 and all zeros, which means all free. Construction touches none.
    PageBitmap(void* storage, std::size_t pages) noexcept;

    /// The first page of the lowest free run of `count` pages that starts at `from` or later.
    [[nodiscard]] std::size_t find(std::size_t count, std::size_t from = 0) const noexcept;

    /// As `find`, for a run whose first page plus `phase` is a multiple of `step`. A run with
    /// under `step - 1` pages to spare is found only among the first few candidates.
    [[nodiscard]] std::size_t find_aligned(std::size_t count, std::size_t step, std::size_t phase,
                                           std::size_t from = 0) const noexcept;

    [[nodiscard]] std::size_t longest_free_run() const noexcept;

    void take(std::size_t first, std::size_t count) noexcept { assign(first, count, true); }
    void give_back(std::size_t first, std::size_t count) noexcept { assign(first, count, false); }

    [[nodiscard]] bool taken(std::size_t page) const noexcept {
        return (words_[page / 64] >> (page % 64) & 1U) != 0;
    }
    [[nodiscard]] std::size_t size() const noexcept { return pages_; }

private:
    // Free pages at the start, at the end, and in the longest run. Nodes store how far each falls
    // short of the pages that they span, so that zero stands for all free.
    struct Runs {
        std::uint32_t head;
        std::uint32_t tail;
        std::uint32_t longest;

        friend bool operator==(const Runs&, const Runs&) = default;
    };
    struct Search {
        std::size_t count;
        std::size_t from;
        std::size_t carried;  // The free pages that end where the next node begins.
    };

    void assign(std::size_t first, std::size_t count, bool taken) noexcept;
    [[nodiscard]] Runs runs_of(std::size_t node, std::size_t span) const noexcept;
    std::size_t descend(Search& search, std::size_t node, std::size_t first,
                        std::size_t span) const noexcept;

    std::uint64_t* words_ = nullptr;
    Runs* tree_ = nullptr;  // The root is node 1, and word w is node leaves_ + w.
    std::size_t leaves_ = 0;
    std::size_t pages_ = 0;
};

}  // namespace varena::detail
