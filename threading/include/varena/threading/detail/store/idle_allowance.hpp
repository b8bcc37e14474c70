#pragma once

#include <atomic>
#include <cstddef>

#include <varena/vm/detail/os_clock.hpp>

namespace varena::detail {

/// How much memory may lie idle while a service grows. It is little, unless the same memory keeps
/// being given up and needed again, as where two allocators take turns in every frame.
///
/// Its figures are estimates, which threads update without agreeing.
class IdleAllowance {
public:
    [[nodiscard]] std::size_t bytes(std::size_t committed, std::size_t busy) const noexcept;

    /// Notes memory that was given up so that the service need not grow.
    void note_yielded(std::size_t bytes) noexcept;

private:
    [[nodiscard]] std::size_t lately_yielded() const noexcept;

    std::atomic<std::size_t> yielded_{0};
    std::atomic<Moment> last_yield_{0};
};

}  // namespace varena::detail
