#include <algorithm>
#include <cerrno>

#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include <varena/core/errors.hpp>
#include <varena/vm/detail/os_memory.hpp>

namespace varena::detail::os {
namespace {

constexpr int populate_write = 23;   // MADV_POPULATE_WRITE, from Linux 5.14.
constexpr int dontneed_locked = 24;  // MADV_DONTNEED_LOCKED, from Linux 5.18.

// A smaller table is not worth more system calls.
constexpr std::size_t least_sparse = 128_KiB;

std::size_t soft_limit(int resource) noexcept {
    rlimit limit{};
    const bool set = getrlimit(resource, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY;
    return set ? limit.rlim_cur : 0;
}

std::byte* map(std::byte* at, std::size_t size, int protection, int flags) noexcept {
    void* mapping = mmap(at, size, protection, MAP_PRIVATE | MAP_ANONYMOUS | flags, -1, 0);
    return mapping != MAP_FAILED ? static_cast<std::byte*>(mapping) : nullptr;
}

// For advice that only saves memory or time: where the kernel declines it, all still works.
void advise(std::byte* begin, std::size_t size, int advice) noexcept {
    static_cast<void>(madvise(begin, size, advice));
}

bool make_writable(std::byte* begin, std::size_t size) noexcept {
    if (mprotect(begin, size, PROT_READ | PROT_WRITE) == 0) return true;
    refuse(Limit::commit, soft_limit(RLIMIT_DATA));
    return false;
}

// Under MCL_FUTURE, a mapping gets all its pages when it becomes writable.
void lock_only_on_fault(std::byte* fresh, std::size_t size) noexcept {
    const bool locked = madvise(fresh, page_size(), MADV_DONTNEED) != 0 && errno == EINVAL;
    if (locked && mlock2(fresh, size, MLOCK_ONFAULT) != 0) munlock(fresh, size);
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

std::nullptr_t refuse_mapping() noexcept {
    if (errno != EAGAIN) return refuse(Limit::address_space, soft_limit(RLIMIT_AS));
    return refuse(Limit::address_space, soft_limit(RLIMIT_MEMLOCK),
                  "under mlockall, even reserved addresses count against RLIMIT_MEMLOCK");
}

std::byte* reserve(std::size_t size, std::size_t align, PageKind kind) noexcept {
    // Without MAP_NORESERVE, so that the kernel can refuse a commit that it could never honour.
    const std::size_t spare = align - page_size();
    std::byte* mapping = map(nullptr, size + spare, PROT_NONE, 0);
    if (mapping == nullptr) return refuse_mapping();
    const std::size_t before = -address_of(mapping) % align;
    unmap(mapping, before);
    unmap(mapping + before + size, spare - before);
    keep_out_of_core_dumps(mapping + before, size);
    ask_for(kind, mapping + before, size);
    return mapping + before;
}

std::byte* map_zeros(std::size_t size) noexcept {
    const bool sparse = size >= least_sparse;
    std::byte* mapping =
        map(nullptr, size, sparse ? PROT_NONE : PROT_READ | PROT_WRITE, MAP_NORESERVE);
    if (mapping == nullptr) return sparse ? refuse_mapping() : refuse_writable(size);
    ask_for(PageKind::small, mapping, size);
    if (!sparse) return mapping;
    keep_out_of_core_dumps(mapping, size);
    lock_only_on_fault(mapping, size);
    if (make_writable(mapping, size)) return mapping;
    unmap(mapping, size);
    return nullptr;
}

std::nullptr_t refuse_writable(std::size_t size) noexcept {
    // glibc's malloc asks for at least this much.
    size = align_up(std::max(size, 1_MiB), page_size());
    std::byte* probe = map(nullptr, size, PROT_NONE, 0);
    if (probe == nullptr) return refuse_mapping();
    unmap(probe, size);
    return refuse(Limit::commit, soft_limit(RLIMIT_DATA));
}

void unmap(std::byte* begin, std::size_t size) noexcept {
    // Cutting a hole into a merged mapping fails at vm.max_map_count. The pages can still go.
    if (size != 0 && munmap(begin, size) != 0) static_cast<void>(purge(begin, size));
}

bool commit(std::byte* begin, std::size_t size) noexcept {
    if (!make_writable(begin, size)) return false;
    advise(begin, size, MADV_DODUMP);
    return true;
}

bool is_mapped(const void* address) noexcept {
    unsigned char resident = 0;
    return mincore(pointer_to(align_down(address_of(address), page_size())), 1, &resident) == 0 ||
           errno != ENOMEM;
}

bool decommit(std::byte* begin, std::size_t size, PageKind kind) noexcept {
    // Only a new mapping returns the commit charge. It is refused at vm.max_map_count and near
    // RLIMIT_MEMLOCK, and then at least the pages go.
    if (map(begin, size, PROT_NONE, MAP_FIXED) == nullptr) {
        if (!purge(begin, size)) return false;
        if (mprotect(begin, size, PROT_NONE) != 0) return true;
    }
    keep_out_of_core_dumps(begin, size);
    ask_for(kind, begin, size);
    return true;
}

bool purge(std::byte* begin, std::size_t size) noexcept {
    if (madvise(begin, size, MADV_DONTNEED) == 0) return true;
    if (errno != EINVAL) return false;
    if (madvise(begin, size, dontneed_locked) == 0) return true;
    // An older kernel keeps locked pages. They will be locked again when they come back.
    if (munlock(begin, size) != 0) return false;
    const bool dropped = madvise(begin, size, MADV_DONTNEED) == 0;
    static_cast<void>(mlock2(begin, size, MLOCK_ONFAULT));
    return dropped;
}

void keep_out_of_core_dumps(std::byte* begin, std::size_t size) noexcept {
    advise(begin, size, MADV_DONTDUMP);
}

bool wipe_on_fork(std::byte* begin, std::size_t size) noexcept {
    return madvise(begin, size, MADV_WIPEONFORK) == 0;
}

void prefault(std::byte* begin, std::size_t size) noexcept {
    if (madvise(begin, size, populate_write) == 0) return;
    const std::size_t page = page_size();
    for (std::size_t offset = 0; offset < size; offset += page) {
        *static_cast<volatile std::byte*>(begin + offset) = std::byte{0};
    }
}

void ask_for(PageKind kind, std::byte* begin, std::size_t size) noexcept {
    advise(begin, size, kind == PageKind::huge ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);
}

}  // namespace varena::detail::os
