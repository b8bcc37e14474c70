#pragma once

#include <atomic>

namespace varena::detail {

/// Keeps the slow path of a cache's owner apart from a thread that empties the cache. Neither waits
/// for the other: the owner then does without its cache, and the collector goes on to the next.
class CacheClaim {
public:
    enum class Holder : unsigned char { nobody, owner, collector };

    [[nodiscard]] bool try_take(Holder holder) noexcept {
        Holder nobody = Holder::nobody;
        return holder_.compare_exchange_strong(nobody, holder, std::memory_order_acquire);
    }
    void release() noexcept { holder_.store(Holder::nobody, std::memory_order_release); }

    /// For the owner, or the one collector that the service's lock allows, to ask about itself.
    [[nodiscard]] bool is_with(Holder holder) const noexcept {
        return holder_.load(std::memory_order_relaxed) == holder;
    }

private:
    std::atomic<Holder> holder_{Holder::nobody};
};

}  // namespace varena::detail
