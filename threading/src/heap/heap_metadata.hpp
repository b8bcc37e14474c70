#pragma once

#include <array>
#include <atomic>
#include <concepts>
#include <cstddef>
#include <cstdint>

#include <varena/core/detail/address.hpp>
#include <varena/threading/detail/threads/index_stack.hpp>

#include "heap/slab.hpp"

namespace varena::detail {

/// The memory of an engine's records and caches, in mappings that double. It is lock-free, calls no
/// malloc, and gives nothing back before it ends. A place in it has a 32-bit index.
class HeapMetadata {
public:
    struct Links {
        std::atomic<std::uint32_t>& operator[](std::uint32_t index) const noexcept {
            return metadata->record(index)->link;
        }
        const HeapMetadata* metadata;
    };
    using RecordStack = IndexStack<std::atomic, std::uint32_t, Links>;

    HeapMetadata() noexcept = default;
    HeapMetadata(const HeapMetadata&) = delete;
    HeapMetadata& operator=(const HeapMetadata&) = delete;
    ~HeapMetadata();

    /// Zeros on cache lines of their own, or null if the system refuses.
    void* allocate(std::size_t size) noexcept { return place(allocate_index(size)); }

    /// A record that is not alive, with bits for `blocks`. Null if the system refuses.
    Slab* take_record(std::size_t blocks) noexcept;
    void recycle(Slab& record) noexcept { spares_[record.kind].push(record.index); }

    /// Null for 0.
    [[nodiscard]] Slab* record(std::uint32_t index) const noexcept {
        return static_cast<Slab*>(place(index));
    }

    template <std::invocable<Slab&> Visit>
    void for_each_alive(Visit visit) const {
        for (Slab* each = record(newest_); each != nullptr; each = record(each->older)) {
            if ((each->state & Slab::alive) != 0) visit(*each);
        }
    }

private:
    // Mapping `n` has the indices from `first_index << n` up to twice that.
    static constexpr std::uint32_t first_index = 1024;
    static std::size_t mapping_of(std::uint64_t index) noexcept;
    static std::size_t size_of(std::size_t mapping) noexcept {
        return first_index * cache_line << mapping;
    }

    std::uint32_t allocate_index(std::size_t size) noexcept;
    [[nodiscard]] void* place(std::uint32_t index) const noexcept;

    std::array<std::atomic<std::byte*>, 21> mappings_{};
    alignas(cache_line) std::atomic<std::uint32_t> next_index_{first_index};
    std::atomic<std::uint32_t> newest_{0};
    std::array<RecordStack, Slab::record_sizes.size()> spares_{
        RecordStack{{this}}, RecordStack{{this}}, RecordStack{{this}}};
};

}  // namespace varena::detail
