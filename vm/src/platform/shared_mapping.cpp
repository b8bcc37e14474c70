#include <cerrno>

#include <boost/interprocess/mapped_region.hpp>
#include <sys/mman.h>

#include <varena/vm/detail/os_memory.hpp>
#include <varena/vm/shared_segment.hpp>

namespace varena::detail {
namespace {

namespace ipc = boost::interprocess;

/// What Boost calls a MemoryMappable.
struct Descriptor {
    [[nodiscard]] ipc::mapping_handle_t get_mapping_handle() const noexcept { return {fd, false}; }
    int fd;
};

}  // namespace

struct SharedMapping::Parts {
    Parts() = default;
    Parts(const Parts&) = delete;
    Parts& operator=(const Parts&) = delete;
    ~Parts() { os::unmap(reserved.data(), reserved.size()); }

    std::span<std::byte> reserved;  // What `region` does not unmap.
    ipc::mapped_region region;
};

SharedMapping::SharedMapping() noexcept = default;

SharedMapping::SharedMapping(os::SharedFile file, bool writable)
    : file_(std::move(file)), size_(file_.size()), parts_(std::make_unique<Parts>()) {
    if (size_ == 0) file_.fail("map the empty file", EINVAL);
    const std::size_t page = os::page_size();
    const std::size_t whole = align_up(size_, page);
    std::byte* front = os::reserve(alignment + whole, alignment);
    if (front == nullptr) throw last_refusal(SharedSegment::name, size_, 1);
    parts_->reserved = {front, alignment + whole};
    data_ = front + alignment;
    if (!os::commit(data_ - page, page)) throw last_refusal(SharedSegment::name, page, 1);
    try {
        parts_->region = ipc::mapped_region{Descriptor{file_.fd()},
                                            writable ? ipc::read_write : ipc::read_only,
                                            0,
                                            whole,
                                            data_,
                                            MAP_FIXED};
    } catch (const ipc::interprocess_exception& error) {
        file_.fail("map", error.get_native_error());
    }
    parts_->reserved = {front, alignment};
    os::keep_out_of_core_dumps(data_, whole);
}

SharedMapping::SharedMapping(SharedMapping&& other) noexcept
    : file_(std::move(other.file_)),
      data_(std::exchange(other.data_, nullptr)),
      size_(std::exchange(other.size_, 0)),
      parts_(std::move(other.parts_)) {}

SharedMapping& SharedMapping::operator=(SharedMapping&& other) noexcept {
    move_assign(*this, other);
    return *this;
}

SharedMapping::~SharedMapping() = default;

}  // namespace varena::detail
