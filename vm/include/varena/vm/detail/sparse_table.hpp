#pragma once

#include <cstddef>
#include <utility>

#include <varena/core/detail/address.hpp>
#include <varena/vm/detail/os_memory.hpp>

namespace varena::detail {

/// An array of zeros in a mapping of its own. Only the pages that are written cost memory, and
/// using it never calls malloc. All zeros must be a valid `T`.
template <Object T>
class SparseTable {
public:
    SparseTable() noexcept = default;

    /// Holds nothing if the system refuses.
    explicit SparseTable(std::size_t count) noexcept
        : bytes_(align_up(count * sizeof(T), os::page_size())),
          data_(reinterpret_cast<T*>(os::map_zeros(bytes_))) {}

    SparseTable(SparseTable&& other) noexcept
        : bytes_(other.bytes_), data_(std::exchange(other.data_, nullptr)) {}
    SparseTable& operator=(SparseTable&& other) noexcept {
        move_assign(*this, other);
        return *this;
    }
    ~SparseTable() {
        if (data_ != nullptr) os::unmap(reinterpret_cast<std::byte*>(data_), bytes_);
    }

    [[nodiscard]] bool wipe_on_fork() const noexcept {
        return os::wipe_on_fork(reinterpret_cast<std::byte*>(data_), bytes_);
    }

    [[nodiscard]] T* data() const noexcept { return data_; }
    T& operator[](std::size_t index) const noexcept { return data_[index]; }

private:
    std::size_t bytes_ = 0;
    T* data_ = nullptr;
};

}  // namespace varena::detail
