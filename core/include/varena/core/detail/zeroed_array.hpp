#pragma once

#include <cstddef>
#include <cstdlib>
#include <memory>

#include <varena/core/concepts.hpp>

namespace varena::detail {

struct Free {
    void operator()(void* memory) const noexcept { std::free(memory); }
};

/// Zeros from the heap. A large array costs nothing until it is touched.
template <Object T>
using ZeroedArray = std::unique_ptr<T[], Free>;

/// Null if the heap refuses.
template <Object T>
ZeroedArray<T> make_zeroed(std::size_t count) noexcept {
    return ZeroedArray<T>{static_cast<T*>(std::calloc(count, sizeof(T)))};
}

}  // namespace varena::detail
