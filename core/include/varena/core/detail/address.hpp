#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <type_traits>
#include <utility>

#include <varena/core/concepts.hpp>
#include <varena/core/literals.hpp>

namespace varena::detail {

inline constexpr std::size_t cache_line = 64;

/// More than any address space holds. A size that passes this check can be padded and rounded
/// without wrapping.
inline constexpr std::size_t max_request = std::size_t{1} << 60U;

constexpr bool is_power_of_two(std::size_t n) noexcept { return (n ^ (n - 1)) > n - 1; }

/// The place of the highest bit that is set. One must be.
constexpr std::size_t highest_bit(std::size_t n) noexcept {
#if defined(__x86_64__) && !defined(__LZCNT__)
    // bsr waits for the register that it overwrites. Compilers may pick one that holds the last
    // block, and each look-up of a size class then waits for the allocation before it.
    if (!std::is_constant_evaluated() && !__builtin_constant_p(n)) {
        asm("bsr %0, %0" : "+r"(n) : : "cc");
        return n;
    }
#endif
    return static_cast<std::size_t>(63 ^ __builtin_clzl(n));
}

constexpr std::size_t align_down(std::size_t n, std::size_t align) noexcept {
    return n & ~(align - 1);
}

constexpr std::size_t align_up(std::size_t n, std::size_t align) noexcept {
    return align_down(n + (align - 1), align);
}

constexpr std::size_t divide_up(std::size_t n, std::size_t unit) noexcept {
    return n / unit + (n % unit != 0 ? 1 : 0);
}

/// Gives `unlimited`, which every allocator refuses, instead of wrapping.
constexpr std::size_t saturating_add(std::size_t a, std::size_t b) noexcept {
    return a > unlimited - b ? unlimited : a + b;
}

constexpr std::size_t saturating_multiply(std::size_t a, std::size_t b) noexcept {
    return b != 0 && a > unlimited / b ? unlimited : a * b;
}

inline std::uintptr_t address_of(const void* pointer) noexcept {
    return reinterpret_cast<std::uintptr_t>(pointer);
}

template <ObjectOrVoid T = void>
T* pointer_to(std::uintptr_t address) noexcept {
    return reinterpret_cast<T*>(address);
}

inline bool contains(std::span<const std::byte> range, const void* pointer) noexcept {
    return address_of(pointer) - address_of(range.data()) < range.size();
}

/// Lets the optimiser drop the caller's null check after a fast path.
inline void* not_null(void* pointer) noexcept {
    if (pointer == nullptr) __builtin_unreachable();
    return pointer;
}

/// Move assignment in terms of the destructor and the move constructor.
template <Object T>
void move_assign(T& target, T& source) noexcept {
    if (&target == &source) return;
    std::destroy_at(&target);
    std::construct_at(&target, std::move(source));
}

/// Runs an action when it goes out of scope, unless it was dismissed. Headers use it in place of
/// try and catch, so that they compile without exceptions.
template <std::invocable Action>
class Undo {
public:
    explicit Undo(Action action) noexcept : action_(std::move(action)) {}
    Undo(const Undo&) = delete;
    Undo& operator=(const Undo&) = delete;
    [[gnu::always_inline]] ~Undo() {
        if (armed_) action_();
    }
    void dismiss() noexcept { armed_ = false; }

private:
    Action action_;
    bool armed_ = true;
};
template <std::invocable Action>
Undo(Action) -> Undo<Action>;

}  // namespace varena::detail
