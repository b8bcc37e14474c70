#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <span>

#include <varena/core/detail/address.hpp>

namespace varena::detail {

class Slab;

/// Tells from an address which slab it is in, and from which engine and class. A service with
/// engines has one. Its pages stay mapped as long as that, so any address may be looked up at any
/// time.
///
/// A slab has all of its entries. A large block has its first, and those at ever larger powers of
/// two from there: a few are enough to find it from any address within.
class SlabTable {
public:
    static constexpr std::size_t granule = 16_KiB;

    /// A tag is its engine's, plus a class or one of these.
    static constexpr std::uintptr_t large = 254;
    static constexpr std::uintptr_t freed = 255;
    static std::uintptr_t tag_for(const void* owner) noexcept { return address_of(owner) << 8U; }

    struct Entry {
        std::atomic<std::uintptr_t> tag;
        std::atomic<Slab*> slab;
    };

    /// In a mapping of its own, as zeros. Null if the system refuses.
    static SlabTable* create() noexcept;
    static void destroy(SlabTable* table) noexcept;

    /// Null if no engine has been near the address.
    [[nodiscard]] Entry* find(std::uintptr_t address) const noexcept {
        // Acquire: pairs with the exchange in prepare(), so that the zeros are seen.
        Entry* leaf = leaves_[address / leaf_span % leaf_count].load(std::memory_order_acquire);
        if (leaf == nullptr) [[unlikely]]
            return nullptr;
        return static_cast<Entry*>(not_null(leaf + address % leaf_span / granule));
    }

    /// For an address that has been prepared.
    [[nodiscard]] Entry& at(std::uintptr_t address) const noexcept {
        return *static_cast<Entry*>(not_null(find(address)));
    }

    /// The tag less that of the engine. Above `freed` if the address is not that one's.
    [[nodiscard]] std::uintptr_t class_at(const void* block, std::uintptr_t owner) const noexcept {
        const Entry* entry = find(address_of(block));
        // Relaxed: whoever has the block has seen what was written before it was handed out.
        return (entry != nullptr ? entry->tag.load(std::memory_order_relaxed) : 0) ^ owner;
    }

    /// The engine's slab or large block that starts nearest below `pointer`, if any could hold it.
    [[nodiscard]] const Slab* nearest(const void* pointer, std::uintptr_t owner) const noexcept;

    /// Makes the entries that a run needs. False if the system refuses.
    [[nodiscard]] bool prepare(std::span<std::byte> run) noexcept;

    /// Writes the entries of a slab, or with `sparse`, of a large block.
    void mark(std::span<std::byte> run, bool sparse, std::uintptr_t tag, Slab* slab) noexcept;

private:
    static constexpr std::size_t leaf_span = 2_GiB;
    static constexpr std::size_t leaf_count = (std::size_t{1} << 48U) / leaf_span;

    static constexpr std::size_t leaf_size = leaf_span / granule * sizeof(Entry);

    bool make_leaf(std::uintptr_t address) noexcept;

    std::array<std::atomic<Entry*>, leaf_count> leaves_;
    std::array<std::atomic<std::uint64_t>, leaf_count / 64> made_;  // Spares the end a long scan.
};

}  // namespace varena::detail
