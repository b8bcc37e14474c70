#include <algorithm>

#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include <varena/core/errors.hpp>
#include <varena/vm/detail/os_memory.hpp>

namespace varena::detail::os {
namespace {

std::size_t soft_limit(int resource) noexcept {
    rlimit limit{};
    const bool set = getrlimit(resource, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY;
    return set ? limit.rlim_cur : 0;
}

std::byte* map(std::size_t size, int protection, int flags) noexcept {
    void* mapping = mmap(nullptr, size, protection, MAP_PRIVATE | MAP_ANONYMOUS | flags, -1, 0);
    if (mapping == MAP_FAILED) return refuse(Limit::address_space, soft_limit(RLIMIT_AS));
    return static_cast<std::byte*>(mapping);
}

// For advice that only saves memory or time: where the kernel declines it, all still works.
void advise(std::byte* begin, std::size_t size, int advice) noexcept {
    static_cast<void>(madvise(begin, size, advice));
}

}  // namespace

std::size_t page_size() noexcept { return static_cast<std::size_t>(sysconf(_SC_PAGESIZE)); }

std::size_t huge_page_size() noexcept { return page_size() * (page_size() / sizeof(void*)); }

std::size_t address_space_limit() noexcept {
    const std::size_t limit = soft_limit(RLIMIT_AS);
    return limit != 0 ? limit : unlimited;
}

std::size_t commit_limit() noexcept {
    const std::size_t limit = soft_limit(RLIMIT_DATA);
    return std::min(limit != 0 ? limit : unlimited, address_space_limit());
}

std::byte* reserve(std::size_t size, std::size_t align) noexcept {
    // Without MAP_NORESERVE, so that the kernel can refuse a commit that it could never honour.
    const std::size_t spare = align - page_size();
    std::byte* mapping = map(size + spare, PROT_NONE, 0);
    if (mapping == nullptr) return nullptr;
    const std::size_t before = -address_of(mapping) % align;
    unmap(mapping, before);
    unmap(mapping + before + size, spare - before);
    keep_out_of_core_dumps(mapping + before, size);
    return mapping + before;
}

std::byte* map_zeros(std::size_t size) noexcept {
    std::byte* mapping = map(size, PROT_READ | PROT_WRITE, MAP_NORESERVE);
    if (mapping == nullptr) return refuse_writable(size);
    avoid_huge_pages(mapping, size);
    return mapping;
}

std::nullptr_t refuse_writable(std::size_t size) noexcept {
    // glibc's malloc asks for at least this much.
    size = align_up(std::max(size, 1_MiB), page_size());
    std::byte* probe = map(size, PROT_NONE, 0);
    if (probe == nullptr) return nullptr;
    unmap(probe, size);
    return refuse(Limit::commit, soft_limit(RLIMIT_DATA));
}

void unmap(std::byte* begin, std::size_t size) noexcept {
    // Cutting a hole into a merged mapping fails at vm.max_map_count. The pages can still go.
    if (size != 0 && munmap(begin, size) != 0) purge(begin, size);
}

bool commit(std::byte* begin, std::size_t size) noexcept {
    if (mprotect(begin, size, PROT_READ | PROT_WRITE) != 0) {
        refuse(Limit::commit, soft_limit(RLIMIT_DATA));
        return false;
    }
    advise(begin, size, MADV_DODUMP);
    return true;
}

void decommit(std::byte* begin, std::size_t size) noexcept {
    purge(begin, size);
    // If the mapping cannot be split, the range stays writable, and its pages are gone anyway.
    if (mprotect(begin, size, PROT_NONE) == 0) keep_out_of_core_dumps(begin, size);
}

void purge(std::byte* begin, std::size_t size) noexcept { advise(begin, size, MADV_DONTNEED); }

void keep_out_of_core_dumps(std::byte* begin, std::size_t size) noexcept {
    advise(begin, size, MADV_DONTDUMP);
}

bool wipe_on_fork(std::byte* begin, std::size_t size) noexcept {
    return madvise(begin, size, MADV_WIPEONFORK) == 0;
}

void prefault(std::byte* begin, std::size_t size) noexcept {
    constexpr int populate_write = 23;  // MADV_POPULATE_WRITE, from Linux 5.14.
    if (madvise(begin, size, populate_write) == 0) return;
    const std::size_t page = page_size();
    for (std::size_t offset = 0; offset < size; offset += page) {
        *static_cast<volatile std::byte*>(begin + offset) = std::byte{0};
    }
}

void prefer_huge_pages(std::byte* begin, std::size_t size) noexcept {
    advise(begin, size, MADV_HUGEPAGE);
}

void avoid_huge_pages(std::byte* begin, std::size_t size) noexcept {
    advise(begin, size, MADV_NOHUGEPAGE);
}

}  // namespace varena::detail::os
