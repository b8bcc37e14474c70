#include <cerrno>

#include <sys/mman.h>

#include <varena/vm/detail/os_memory.hpp>
#include <varena/vm/shared_segment.hpp>

namespace varena::detail {

SharedMapping::SharedMapping(os::SharedFile file, bool writable) : SharedMapping() {
    file_ = std::move(file);
    size_ = file_.size();
    if (size_ == 0) file_.fail("map the empty file", EINVAL);
    const std::size_t page = os::page_size();
    std::byte* front =
        os::reserve(alignment + align_up(size_, page), alignment, os::PageKind::small);
    if (front == nullptr) throw last_refusal(SharedSegment::name, size_, 1);
    data_ = front + alignment;
    if (!os::commit(data_ - page, page)) throw last_refusal(SharedSegment::name, page, 1);

    // Under MCL_FUTURE the reservation counts against RLIMIT_MEMLOCK, until it is unlocked. And a
    // mapping that can be read from the start would commit the whole file.
    munlock(data_, size_);
    if (mmap(data_, size_, PROT_NONE, MAP_SHARED | MAP_FIXED, file_.fd(), 0) == MAP_FAILED ||
        mprotect(data_, size_, writable ? PROT_READ | PROT_WRITE : PROT_READ) != 0) {
        file_.fail("map", errno);
    }
    // A dump would commit every hole, and the kernel would fill those that a trim has made.
    os::keep_out_of_core_dumps(data_, size_);
    os::ask_for(os::PageKind::small, data_, size_);
}

void SharedMapping::protect_from(std::size_t offset) const {
    if (mprotect(data_ + offset, size_ - offset, PROT_READ) != 0) file_.fail("protect", errno);
}

SharedMapping::SharedMapping(SharedMapping&& other) noexcept
    : file_(std::move(other.file_)),
      data_(std::exchange(other.data_, nullptr)),
      size_(std::exchange(other.size_, 0)) {}

SharedMapping& SharedMapping::operator=(SharedMapping&& other) noexcept {
    move_assign(*this, other);
    return *this;
}

SharedMapping::~SharedMapping() {
    if (data_ != nullptr)
        os::unmap(data_ - alignment, alignment + align_up(size_, os::page_size()));
}

}  // namespace varena::detail
