#pragma once

#include <cstddef>
#include <span>

#include <varena/core/errors.hpp>
#include <varena/core/literals.hpp>

namespace varena {

/// The system's page size.
std::size_t page_size() noexcept;

struct SegmentOptions {
    /// Asks for transparent huge pages. Sizes are then rounded to whole huge pages. Without it
    /// there are none, also where they are always on.
    bool huge_pages = false;
    /// Makes pages resident when they are committed, instead of at their first touch.
    bool prefault = false;
    /// A power of two that `data()` is a multiple of. It is always a multiple of the page size.
    std::size_t alignment = 1;
};

class Segment;

namespace detail {
/// Unmaps all after the first `size` bytes and a guard page, none of which is committed.
void cut_off(Segment& segment, std::size_t size) noexcept;

/// Decommits whole pages, and leaves `committed()` alone. False if the kernel keeps them.
[[nodiscard]] bool decommit_within(const Segment& segment, std::size_t offset,
                                   std::size_t size) noexcept;
}  // namespace detail

/// Reserved address space with a committed prefix, and a guard page after its end. The reserved
/// part is not resident and stays out of core dumps. Sizes are rounded up to whole pages.
class Segment {
public:
    using Options = SegmentOptions;
    static constexpr const char* name = "Segment";

    /// Holds nothing.
    Segment() noexcept = default;

    /// Reserves only. Throws `OutOfMemory`, or `std::invalid_argument` for a size of 0.
    explicit Segment(std::size_t size, const Options& options = {});

    /// As the constructor, but a refusal gives a segment that holds nothing.
    [[nodiscard]] static Segment try_reserve(std::size_t size,
                                             const Options& options = {}) noexcept;

    Segment(Segment&& other) noexcept;
    Segment& operator=(Segment&& other) noexcept;
    ~Segment();

    /// Makes at least the first `size` bytes usable. New pages read as zeros. Throws `OutOfMemory`.
    void commit_to(std::size_t size) {
        if (!try_commit_to(size)) detail::raise_refusal(name, size, 1);
    }
    [[nodiscard]] bool try_commit_to(std::size_t size) noexcept;

    /// Keeps the first `size` bytes, and gives the rest back. Returns the number of bytes released,
    /// which is 0 if the kernel refuses.
    std::size_t decommit_from(std::size_t size) noexcept;

    /// Drops the contents of the whole committed pages within a range, which stay usable. Returns
    /// the number of bytes dropped.
    std::size_t purge(std::size_t offset, std::size_t size) noexcept;

    [[nodiscard]] std::byte* data() const noexcept { return data_; }
    [[nodiscard]] std::size_t committed() const noexcept { return committed_; }
    [[nodiscard]] std::size_t reserved() const noexcept { return reserved_; }

    /// The committed part, as the buffer of an allocator.
    operator std::span<std::byte>() & noexcept { return {data_, committed_}; }

private:
    friend void detail::cut_off(Segment& segment, std::size_t size) noexcept;
    friend bool detail::decommit_within(const Segment& segment, std::size_t offset,
                                        std::size_t size) noexcept;

    [[nodiscard]] std::size_t granule() const noexcept;

    std::byte* data_ = nullptr;
    std::size_t committed_ = 0;
    std::size_t reserved_ = 0;
    Options options_;
};

}  // namespace varena
