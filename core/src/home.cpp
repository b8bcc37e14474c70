// The heap of containers that have no allocator.
//
// A library such as nlohmann/json makes a new adapter for each small object that it allocates or
// frees. It may so allocate one in a `CopyTarget`, and later free it here. That is why a small
// block has a seal before it: one without is left to its arena.

#include <algorithm>
#include <stdexcept>
#include <string>

#include <varena/core/detail/home.hpp>
#include <varena/core/heap_allocator.hpp>
#include <varena/core/misuse.hpp>

// Every program with a container links this file.
#include "gdb_script.inc"

namespace varena::detail {
namespace {

bool is_sealed(std::size_t size, std::size_t align) noexcept {
    return size <= 256 && align <= default_alignment;
}

// Before a block that starts a page, there may be nothing to read.
bool starts_page(std::uintptr_t block) noexcept { return block % 4_KiB == 0; }

volatile std::uint64_t& seal_of(std::uintptr_t block) noexcept {
    return pointer_to<std::uint64_t>(align_down(block, sizeof(std::uint64_t)))[-1];
}

constexpr const char* ended =
    "its Scratch has ended, or was moved away and then ended: a container keeps pointing at the "
    "Scratch object that it was given";

}  // namespace

void report_ended(const void* scratch) noexcept {
    misuse(MisuseKind::outlived_memory, "Vector", scratch, ended);
}

void raise_ended(const void* scratch) {
    report_ended(scratch);
    throw std::logic_error(std::string("varena::Vector: ") + ended);
}

void raise_no_allocator(const char* container) {
    misuse(MisuseKind::no_allocator, container, nullptr);
    throw std::logic_error(std::string("varena::") + container +
                           ": it is on the heap, and has no allocator()");
}

void* try_allocate_on_heap(std::size_t size, std::size_t align) noexcept {
    if (!is_sealed(size, align)) return HeapAllocator::try_allocate(size, align);
    void* whole = HeapAllocator::try_allocate(default_alignment + std::max<std::size_t>(size, 1));
    if (whole == nullptr) return nullptr;
    const std::uintptr_t block = address_of(whole) + default_alignment;
    if (starts_page(block)) {
        const Undo drop{[whole] { HeapAllocator::deallocate(whole); }};
        return try_allocate_on_heap(size, align);
    }
    seal_of(block) = fingerprint(pointer_to(block), 0);
    return pointer_to(block);
}

void* allocate_on_heap(std::size_t size, std::size_t align) {
    void* block = try_allocate_on_heap(size, align);
    if (block == nullptr) raise_refusal(HeapAllocator::name, size, align);
    return block;
}

__attribute__((no_sanitize("address", "thread"))) void free_on_heap(void* block, std::size_t size,
                                                                    std::size_t align) noexcept {
    if (!is_sealed(size, align)) return HeapAllocator::deallocate(block);
    const std::uintptr_t address = address_of(block);
    if (starts_page(address) || seal_of(address) != fingerprint(block, 0)) return;
    seal_of(address) = 0;
    HeapAllocator::deallocate(pointer_to(address - default_alignment));
}

}  // namespace varena::detail
