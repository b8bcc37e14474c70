#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>

#include <varena/core/concepts.hpp>
#include <varena/core/detail/borrowed_buffer.hpp>
#include <varena/core/detail/page_bitmap.hpp>
#include <varena/core/detail/page_record.hpp>

namespace varena::detail {

/// A `Reservation` of any type, and a second one for the tables that describe it.
class GrowingRegion {
public:
    virtual ~GrowingRegion() = default;
    virtual std::byte* make_tables(std::size_t size) = 0;
    virtual bool try_commit(std::size_t tables, std::size_t pages) noexcept = 0;
    virtual std::size_t purge(std::size_t offset, std::size_t size) noexcept = 0;
    virtual void decommit_from(std::size_t offset) noexcept = 0;
};

template <Reservation R>
class GrowingRegionOf final : public GrowingRegion {
public:
    explicit GrowingRegionOf(R& pages) noexcept : pages_(&pages) {}

    std::byte* make_tables(std::size_t size) override {
        tables_ = std::make_unique<R>(size);
        return tables_->data();
    }
    bool try_commit(std::size_t tables, std::size_t pages) noexcept override {
        return pages_->try_commit_to(pages) && tables_->try_commit_to(tables);
    }
    std::size_t purge(std::size_t offset, std::size_t size) noexcept override {
        return pages_->purge(offset, size);
    }
    void decommit_from(std::size_t offset) noexcept override {
        if constexpr (requires {
                          { pages_->decommit_from(offset) } noexcept;
                      }) {
            static_cast<void>(pages_->decommit_from(offset));
        }
    }

private:
    R* pages_;
    std::unique_ptr<R> tables_;
};

/// The pages of a `PageAllocator`: which are taken, and a record for each. Pages and records are
/// made ready up to a frontier, which rises only when no free run lies below it, and falls in a
/// purge.
class PageTable {
public:
    static constexpr std::size_t page_size = PageRecord::page_size;

    /// The tables take about a sixtieth of the buffer.
    explicit PageTable(std::span<std::byte> buffer) noexcept;
    PageTable(std::span<std::byte> reserved, std::unique_ptr<GrowingRegion> region);
    PageTable(PageTable&& other) noexcept;
    ~PageTable();

    /// The record of the run's first page, or null with the reason recorded.
    PageRecord* take(std::size_t count, std::size_t align) noexcept;
    void give_back(PageRecord& first) noexcept;

    /// Returns the number of bytes given to the system.
    std::size_t purge() noexcept;

    [[nodiscard]] PageRecord& at(std::size_t page) const noexcept { return state_.records[page]; }
    [[nodiscard]] std::uint32_t index_of(const PageRecord& record) const noexcept {
        return static_cast<std::uint32_t>(&record - state_.records);
    }
    [[nodiscard]] std::uintptr_t address_of(const PageRecord& record) const noexcept {
        return state_.base + index_of(record) * page_size;
    }
    [[nodiscard]] std::uintptr_t base() const noexcept { return state_.base; }
    [[nodiscard]] std::size_t frontier() const noexcept { return state_.frontier; }
    [[nodiscard]] std::size_t taken() const noexcept { return state_.taken; }
    [[nodiscard]] const PageBitmap& bitmap() const noexcept { return state_.bitmap; }
    [[nodiscard]] bool is_warm(std::size_t page) const noexcept;
    [[nodiscard]] std::size_t committed() const noexcept;
    [[nodiscard]] std::size_t reserved() const noexcept;

    /// The start of the caller's buffer up to the first page. Empty over a reservation.
    [[nodiscard]] std::size_t overhead() const noexcept {
        return region_ != nullptr ? 0 : state_.base - buffer_.begin();
    }

private:
    struct State {
        std::uintptr_t base = 0;
        PageRecord* records = nullptr;
        PageBitmap bitmap;
        std::uint64_t* warm = nullptr;  // A bit for each page taken since the last purge.
        std::size_t frontier = 0;
        std::size_t search_start = 0;
        std::size_t taken = 0;
        std::size_t warm_count = 0;
    };

    static std::size_t records_offset(std::size_t pages) noexcept;
    void lay_out(std::uintptr_t tables, std::uintptr_t base, std::size_t pages) noexcept;
    bool advance_frontier(std::size_t needed) noexcept;

    State state_;
    BorrowedBuffer buffer_;
    std::unique_ptr<GrowingRegion> region_;
};

}  // namespace varena::detail
