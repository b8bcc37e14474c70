#include <atomic>
#include <concepts>
#include <cstdint>
#include <cstring>
#include <string_view>

#include <dlfcn.h>
#include <link.h>
#include <sys/auxv.h>
#include <unwind.h>

#include <varena/core/errors.hpp>
#include <varena/vm/detail/os_copies.hpp>
#include <varena/vm/detail/os_memory.hpp>

// This copy's pointer to the common memory. Other copies find it through an ELF note, which no
// version script hides.
extern "C" {
[[gnu::used, gnu::visibility("hidden")]] constinit std::atomic<std::byte*> varena_detail_anchor{};
}

namespace varena::detail::os {
namespace {

using Anchor = std::atomic<std::byte*>;

struct Note {
    std::uint32_t name_size;
    std::uint32_t content_size;
    std::uint32_t type;
    std::array<char, 8> name;
    std::int32_t distance;  // From here to the anchor.
};

// Raise it when what lies in the common memory changes.
constexpr std::uint32_t note_type = 1;

[[gnu::used]] void emit_note() {
    asm volatile(
        ".pushsection .note.varena, \"a\", %%note\n"
        ".balign 4\n"
        ".long 7, 4, %c0\n"
        ".asciz \"varena\"\n"
        ".balign 4\n"
        ".long varena_detail_anchor - .\n"
        ".popsection"
        :
        : "i"(note_type));
}

std::byte* common_memory_in(std::uintptr_t notes, std::size_t size, std::size_t align) noexcept {
    for (std::size_t offset = 0; offset + sizeof(Note) <= size;) {
        Note note{};
        std::memcpy(&note, pointer_to(notes + offset), sizeof note);
        if (note.type == note_type && note.name_size == 7 &&
            note.name == std::array<char, 8>{"varena"}) {
            const std::uintptr_t anchor = notes + offset + offsetof(Note, distance) +
                                          static_cast<std::uintptr_t>(note.distance);
            if (std::byte* common = pointer_to<Anchor>(anchor)->load()) return common;
        }
        offset = align_up(offset + offsetof(Note, name) + note.name_size, align);
        offset = align_up(offset + note.content_size, align);
    }
    return nullptr;
}

/// Calls `visit(object)` for the loaded objects until it returns true. The loader's lock is held
/// meanwhile, which a thread may take again.
template <std::predicate<const dl_phdr_info&> Visit>
void find_object(Visit visit) noexcept {
    dl_iterate_phdr([](dl_phdr_info* object, std::size_t /*size*/,
                       void* context) { return (*static_cast<Visit*>(context))(*object) ? 1 : 0; },
                    &visit);
}

std::byte* find_common_memory() noexcept {
    std::byte* found = nullptr;
    find_object([&](const dl_phdr_info& object) {
        for (const auto& part : std::span{object.dlpi_phdr, object.dlpi_phnum}) {
            if (part.p_type != PT_NOTE || found != nullptr) continue;
            found = common_memory_in(object.dlpi_addr + part.p_vaddr, part.p_memsz,
                                     part.p_align == 8 ? 8 : 4);
        }
        return found != nullptr;
    });
    return found;
}

std::size_t mapped_size() noexcept { return align_up(common_size, page_size()); }

// At load, so that no allocation needs the loader's lock.
[[gnu::constructor(first_to_load)]] void join_copies() {
    find_object([](const dl_phdr_info& /*first*/) {
        if (varena_detail_anchor.load() != nullptr) return true;
        std::byte* common = find_common_memory();
        if (common == nullptr) common = map_zeros(mapped_size());
        if (common == nullptr) die("varena: the system gave no memory for the library's own state");
        varena_detail_anchor = common;
        return true;
    });
}

[[gnu::destructor(first_to_load)]] void leave_copies() {
    if (!is_being_unloaded(&varena_detail_anchor)) return;
    find_object([](const dl_phdr_info& /*first*/) {
        std::byte* common = varena_detail_anchor.exchange(nullptr);
        if (common != nullptr && find_common_memory() != common) unmap(common, mapped_size());
        return true;
    });
}

Dl_info describe(std::uintptr_t address) noexcept {
    Dl_info info{};
    return dladdr(pointer_to(address), &info) != 0 ? info : Dl_info{};
}

}  // namespace

std::byte* common_memory() noexcept {
    if (varena_detail_anchor.load() == nullptr) [[unlikely]]
        join_copies();
    return varena_detail_anchor.load();
}

bool in_same_library(const void* first, const void* second) noexcept {
    return describe(address_of(first)).dli_fbase == describe(address_of(second)).dli_fbase;
}

bool is_being_unloaded(const void* inside) noexcept {
    if (in_same_library(inside, pointer_to(getauxval(AT_PHDR)))) return false;  // The program.
    // The loader runs the same destructors in both cases, and only their caller differs.
    std::string_view caller;
    _Unwind_Backtrace(
        [](_Unwind_Context* frame, void* context) {
            const char* name = describe(_Unwind_GetIP(frame) - 1).dli_sname;
            std::string_view& seen = *static_cast<std::string_view*>(context);
            seen = name != nullptr ? name : "";
            return seen == "dlclose" || seen == "exit" ? _URC_END_OF_STACK : _URC_NO_REASON;
        },
        &caller);
    return caller == "dlclose";
}

}  // namespace varena::detail::os
