#pragma once

#include <algorithm>
#include <atomic>
#include <cstddef>

#include <varena/core/errors.hpp>

namespace varena::detail {

/// A lock-free count of committed bytes, with a limit.
class Budget {
public:
    constexpr explicit Budget(std::size_t limit) noexcept : limit_(limit) {}

    /// Records the reason when it refuses.
    [[nodiscard]] bool try_charge(std::size_t bytes) noexcept {
        std::size_t charged = charged_.load();
        while (bytes <= room_beside(charged)) {
            if (charged_.compare_exchange_weak(charged, charged + bytes)) return true;
        }
        refuse(Limit::budget, limit_);
        return false;
    }

    /// Whether `bytes` would fit if nothing else were charged. Records the reason if not.
    [[nodiscard]] bool could_hold(std::size_t bytes) const noexcept {
        if (bytes > limit_) refuse(Limit::budget, limit_);
        return bytes <= limit_;
    }

    /// For memory that was refunded too early: the kernel has kept it.
    void charge_again(std::size_t bytes) noexcept { charged_ += bytes; }

    void refund(std::size_t bytes) noexcept { charged_ -= bytes; }

    [[nodiscard]] std::size_t charged() const noexcept { return charged_.load(); }
    [[nodiscard]] std::size_t limit() const noexcept { return limit_; }
    [[nodiscard]] std::size_t room() const noexcept { return room_beside(charged()); }

private:
    [[nodiscard]] std::size_t room_beside(std::size_t charged) const noexcept {
        return limit_ - std::min(limit_, charged);
    }

    std::atomic<std::size_t> charged_{0};
    std::size_t limit_;
};

}  // namespace varena::detail
