#pragma once

#include <atomic>
#include <concepts>
#include <cstddef>
#include <cstdint>

namespace varena::detail {

/// A lock-free stack of numbers from 1 up. The links lie outside the things that the
/// numbers stand for, so a pop that loses a race reads nothing that could have been unmapped.
///
/// The head holds the top number and, in its other bits, a count of changes. The count is the guard
/// against ABA: a head that was popped and pushed again no longer compares equal.
///
/// `Atomic` is `std::atomic`, or a stand-in with which tests steer or model-check this very code.
template <template <class> class Atomic = std::atomic, std::unsigned_integral Index = std::uint16_t,
          std::semiregular Links = Atomic<Index>*>
class IndexStack {
public:
    using Link = Atomic<Index>;

    /// `links` has an entry for every number, and may be shared with other stacks.
    explicit IndexStack(Links links) noexcept : links_(links) {}

    void push(Index index) noexcept {
        // Relaxed: the exchange below validates the head, and publishes the link.
        std::uint64_t head = head_.load(std::memory_order_relaxed);
        do {
            links_[index].store(top_of(head), std::memory_order_relaxed);
            // Release: pairs with the acquire in pop(), so the next owner sees the link and the
            // batch's contents.
        } while (!head_.compare_exchange_weak(head, after(head, index), std::memory_order_release,
                                              std::memory_order_relaxed));
    }

    /// 0 if the stack is empty.
    Index pop() noexcept {
        // Acquire: pairs with the release in push(). Every change of the head is a
        // read-modify-write, so this also reaches the pushes that came before later pops.
        std::uint64_t head = head_.load(std::memory_order_acquire);
        while (top_of(head) != 0) {
            // Relaxed: if the link is stale, so is the head, and the exchange fails.
            const Index next = links_[top_of(head)].load(std::memory_order_relaxed);
            // Acquire and release: the read of the link stays before the next owner's write to it.
            if (head_.compare_exchange_weak(head, after(head, next), std::memory_order_acq_rel,
                                            std::memory_order_acquire)) {
                break;
            }
        }
        return top_of(head);
    }

    [[nodiscard]] bool empty() const noexcept { return top_of(version()) == 0; }

    /// Equal on two calls only if the stack did not change in between.
    [[nodiscard]] std::uint64_t version() const noexcept {
        return head_.load(std::memory_order_seq_cst);
    }

private:
    static constexpr unsigned index_bits = 8 * sizeof(Index);

    static Index top_of(std::uint64_t head) noexcept { return static_cast<Index>(head); }
    static std::uint64_t after(std::uint64_t head, Index top) noexcept {
        return ((head >> index_bits) + 1) << index_bits | top;
    }

    Atomic<std::uint64_t> head_{0};
    Links links_;
};

}  // namespace varena::detail
