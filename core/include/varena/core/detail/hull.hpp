#pragma once

#include <algorithm>
#include <cstdint>

#include <varena/core/detail/address.hpp>

namespace varena::detail {

/// The addresses from the lowest to the highest that it has been given.
class Hull {
public:
    void include(const void* pointer) noexcept {
        lowest_ = std::min(lowest_, address_of(pointer));
        highest_ = std::max(highest_, address_of(pointer));
    }

    [[nodiscard]] bool includes(const void* pointer) const noexcept {
        return address_of(pointer) >= lowest_ && address_of(pointer) <= highest_;
    }

private:
    std::uintptr_t lowest_ = UINTPTR_MAX;
    std::uintptr_t highest_ = 0;
};

}  // namespace varena::detail
