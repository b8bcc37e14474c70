#include <cstring>

#include <sys/mman.h>

#include <varena/vm/detail/os_memory.hpp>
#include <varena/vm/detail/os_remapping.hpp>

namespace varena::detail::os {

bool map_over(std::span<std::byte> range, const SharedFile& file, std::size_t offset,
              bool writable) noexcept {
    // Under MCL_FUTURE the old mapping counts against RLIMIT_MEMLOCK, until it is unlocked. It
    // would also commit the whole file, if the new mapping could be read from the start.
    munlock(range.data(), range.size());
    if (mmap(range.data(), range.size(), PROT_NONE, MAP_SHARED | MAP_FIXED, file.fd(),
             static_cast<off_t>(offset)) == MAP_FAILED ||
        mprotect(range.data(), range.size(), writable ? PROT_READ | PROT_WRITE : PROT_READ) != 0)
        return false;
    // A dump would commit every hole, and the kernel would fill those that a trim has made.
    keep_out_of_core_dumps(range.data(), range.size());
    ask_for(PageKind::small, range.data(), range.size());
    return true;
}

bool make_private_copy(std::span<std::byte> range) noexcept {
    const std::size_t size = range.size();
    void* copy = mmap(nullptr, size, PROT_READ | PROT_WRITE,
                      MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0);
    if (copy == MAP_FAILED) return false;
    std::memcpy(copy, range.data(), size);
    if (mprotect(copy, size, PROT_READ) == 0 &&
        mremap(copy, size, size, MREMAP_MAYMOVE | MREMAP_FIXED, range.data()) != MAP_FAILED)
        return true;
    munmap(copy, size);
    return false;
}

}  // namespace varena::detail::os
