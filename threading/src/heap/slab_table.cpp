#include <bit>

#include <varena/core/detail/size_classes.hpp>
#include <varena/threading/detail/heap/slab_table.hpp>
#include <varena/vm/detail/os_memory.hpp>

namespace varena::detail {
namespace {

std::size_t mapped_size() noexcept { return align_up(sizeof(SlabTable), os::page_size()); }

}  // namespace

SlabTable* SlabTable::create() noexcept {
    return reinterpret_cast<SlabTable*>(os::map_zeros(mapped_size()));
}

void SlabTable::destroy(SlabTable* table) noexcept {
    if (table == nullptr) return;
    for (std::size_t word = 0; word != table->made_.size(); ++word) {
        for (std::uint64_t left = table->made_[word]; left != 0; left &= left - 1) {
            Entry* leaf = table->leaves_[word * 64 + static_cast<unsigned>(std::countr_zero(left))];
            os::unmap(reinterpret_cast<std::byte*>(leaf), leaf_size);
        }
    }
    os::unmap(reinterpret_cast<std::byte*>(table), mapped_size());
}

const Slab* SlabTable::nearest(const void* pointer, std::uintptr_t owner) const noexcept {
    for (std::uintptr_t address = align_down(address_of(pointer), granule); address != 0;
         address -= natural_alignment(address)) {
        const Entry* entry = find(address);
        if (entry == nullptr) continue;
        // The record is the heap's if the tag was before and after, and so is safe to read.
        const std::uintptr_t tag = entry->tag;
        const Slab* slab = entry->slab;
        if (slab != nullptr) return (tag ^ owner) < freed && entry->tag == tag ? slab : nullptr;
    }
    return nullptr;
}

bool SlabTable::make_leaf(std::uintptr_t address) noexcept {
    if (find(address) != nullptr) return true;
    std::byte* fresh = os::map_zeros(leaf_size);
    if (fresh == nullptr) return false;
    const std::size_t index = address / leaf_span % leaf_count;
    Entry* none = nullptr;
    if (leaves_[index].compare_exchange_strong(none, reinterpret_cast<Entry*>(fresh))) {
        made_[index / 64] |= std::uint64_t{1} << (index % 64);
    } else {
        os::unmap(fresh, leaf_size);
    }
    return true;
}

bool SlabTable::prepare(std::span<std::byte> run) noexcept {
    const std::uintptr_t end = address_of(run.data()) + run.size();
    for (std::uintptr_t address = address_of(run.data()); address < end;
         address += natural_alignment(address)) {
        if (!make_leaf(address)) return false;
    }
    return true;
}

void SlabTable::mark(std::span<std::byte> run, bool sparse, std::uintptr_t tag,
                     Slab* slab) noexcept {
    const std::uintptr_t end = address_of(run.data()) + run.size();
    for (std::uintptr_t address = address_of(run.data()); address < end;
         address += sparse ? natural_alignment(address) : granule) {
        Entry& entry = at(address);
        entry.tag.store(tag, std::memory_order_release);
        entry.slab.store(slab, std::memory_order_release);
    }
}

}  // namespace varena::detail
