#include <varena/core/detail/size_classes.hpp>
#include <varena/threading/detail/pool/slab_table.hpp>
#include <varena/vm/detail/os_memory.hpp>

namespace varena::detail {
namespace {

constinit SlabTable table;

}  // namespace

SlabTable& SlabTable::instance() noexcept { return table; }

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
    constexpr std::size_t size = leaf_span / granule * sizeof(Entry);
    std::byte* fresh = os::map_zeros(size);
    if (fresh == nullptr) return false;
    Entry* none = nullptr;
    if (!leaves_[address / leaf_span % leaf_count].compare_exchange_strong(
            none, reinterpret_cast<Entry*>(fresh))) {
        os::unmap(fresh, size);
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
        Entry& entry = *find(address);
        entry.tag.store(tag, std::memory_order_release);
        entry.slab.store(slab, std::memory_order_release);
    }
}

}  // namespace varena::detail
