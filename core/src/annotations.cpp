#include <algorithm>
#include <cstring>

#include <varena/core/detail/annotations.hpp>
#include <varena/core/literals.hpp>
#include <varena/core/misuse.hpp>

#if VARENA_CHECKED && __has_include(<valgrind/memcheck.h>)
#include <valgrind/memcheck.h>
#define VARENA_VALGRIND(request) static_cast<void>(request)
#else
#define VARENA_VALGRIND(request) static_cast<void>(0)
#endif

// Weak, so that these are null unless the program has the sanitizer's runtime.
// NOLINTBEGIN(bugprone-reserved-identifier,readability-identifier-naming)
extern "C" {
[[gnu::weak]] void __asan_poison_memory_region(const volatile void*, std::size_t);
[[gnu::weak]] void __asan_unpoison_memory_region(const volatile void*, std::size_t);
[[gnu::weak]] void __lsan_register_root_region(const void*, std::size_t);
[[gnu::weak]] void __lsan_unregister_root_region(const void*, std::size_t);
}
// NOLINTEND(bugprone-reserved-identifier,readability-identifier-naming)

bool varena::checked_build() noexcept { return VARENA_CHECKED != 0; }

namespace varena::detail::annotate {
namespace {

constexpr bool checked = VARENA_CHECKED != 0;

// Filling all of a huge block would make resident what the program may never touch.
constexpr std::size_t fill_limit = 16_MiB;

bool has_asan() noexcept { return __asan_poison_memory_region != nullptr; }

void fill(void* begin, std::size_t size, unsigned char byte) noexcept {
    if (checked && size != 0) std::memset(begin, byte, std::min(size, fill_limit));
}

}  // namespace

bool watched() noexcept { return checked || has_asan(); }

std::size_t redzone() noexcept {
    bool looking = has_asan();
    VARENA_VALGRIND(looking = looking || RUNNING_ON_VALGRIND != 0);
    return looking ? 16 : 0;
}

void allocated(void* block, std::size_t size) noexcept {
    accessible(block, size);
    fill(block, size, new_fill);
    VARENA_VALGRIND(VALGRIND_MAKE_MEM_UNDEFINED(block, size));
}

void freed(void* begin, std::size_t size) noexcept {
    if (checked) accessible(begin, std::min(size, fill_limit));
    fill(begin, size, freed_fill);
    inaccessible(begin, size);
}

void inaccessible(void* begin, std::size_t size) noexcept {
    if (has_asan()) __asan_poison_memory_region(begin, size);
    VARENA_VALGRIND(VALGRIND_MAKE_MEM_NOACCESS(begin, size));
}

void accessible(const void* begin, std::size_t size) noexcept {
    if (has_asan()) __asan_unpoison_memory_region(begin, size);
    VARENA_VALGRIND(VALGRIND_MAKE_MEM_DEFINED(begin, size));
}

void mapped(const void* begin, std::size_t size) noexcept {
    if (__lsan_register_root_region != nullptr) __lsan_register_root_region(begin, size);
}

void unmapped(const void* begin, std::size_t size) noexcept {
    if (__lsan_unregister_root_region != nullptr) __lsan_unregister_root_region(begin, size);
}

}  // namespace varena::detail::annotate
