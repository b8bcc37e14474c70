#include <cerrno>

#include <sys/mman.h>

#include <varena/vm/detail/os_memory.hpp>
#include <varena/vm/detail/os_remapping.hpp>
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
    if (!os::map_over({data_, size_}, file_, 0, writable)) file_.fail("map", errno);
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
