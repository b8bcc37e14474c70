#pragma once

#include <array>
#include <cstddef>
#include <exception>
#include <new>
#include <stdexcept>

#include <varena/core/detail/address.hpp>

namespace varena {

/// What stopped a request.
enum class Limit : unsigned char {
    buffer,         ///< The allocator's fixed buffer has no room.
    reservation,    ///< The address space that the allocator reserved is used up.
    budget,         ///< The service's budget of committed bytes is reached.
    capacity,       ///< The pool or the shared arena holds all that it can.
    block_size,     ///< The request does not fit the pool's blocks.
    address_space,  ///< The system gave no more address space: see RLIMIT_AS, RLIMIT_MEMLOCK.
    commit,         ///< The system would not back more pages.
    file_system,    ///< The file system behind a shared arena is full.
    parent,         ///< The parent allocator or the segment source refused.
    request_size,   ///< No allocator could serve the size asked for.
    participants,   ///< Too many threads, or too many processes on a shared arena.
    regions,        ///< The shared arena has no free region.
    names,          ///< The shared arena has no room for another name.
    released,       ///< The region is no longer there to allocate from.
    attachment,     ///< A forked child cannot join a shared arena, or its descriptor is gone.
};

class OutOfMemory;

namespace detail {
/// The error that reports this thread's last refusal.
OutOfMemory last_refusal(const char* allocator, std::size_t size, std::size_t align) noexcept;
}  // namespace detail

/// A refused request. The message names the allocator, the request and the limit, and building it
/// allocates nothing.
class OutOfMemory : public std::bad_alloc {
public:
    /// `bound` is the limit's value, or 0 where it has none. `align` is 0 where no block was asked
    /// for.
    OutOfMemory(const char* allocator, std::size_t size, std::size_t align, Limit limit,
                std::size_t bound) noexcept;

    [[nodiscard]] const char* what() const noexcept override;
    [[nodiscard]] std::size_t requested() const noexcept { return requested_; }
    [[nodiscard]] Limit limit() const noexcept { return limit_; }

private:
    friend OutOfMemory detail::last_refusal(const char* allocator, std::size_t size,
                                            std::size_t align) noexcept;
    OutOfMemory(const char* allocator, std::size_t size, std::size_t align, Limit limit,
                std::size_t bound, const char* cause) noexcept;

    std::array<char, 256> message_{};
    std::size_t requested_;
    Limit limit_;
};

namespace detail {

/// Records for this thread why a request is being refused, as errno would. So the reason travels
/// through any stack of `try_allocate` calls up to the `allocate` that reports it. `cause` is a
/// literal that replaces the limit's usual words.
std::nullptr_t refuse(Limit limit, std::size_t bound = 0, const char* cause = nullptr) noexcept;

/// The reason for this thread's last refusal.
Limit last_limit() noexcept;

std::invalid_argument bad_alignment(const char* allocator, std::size_t align);

/// Throws `std::invalid_argument`: "`who`: `option` is `value`, but must be `needed`".
[[noreturn]] void bad_option(const char* who, const char* option, std::size_t value,
                             const char* needed, std::size_t needed_value = 0);

/// Prints the message and aborts.
[[noreturn]] void die(const char* message) noexcept;

/// Throws, or where exceptions are off, ends the program with the same message.
template <std::derived_from<std::exception> Error>
[[noreturn]] void raise(const Error& error) {
#ifdef __cpp_exceptions
    throw error;
#else
    die(error.what());
#endif
}

[[noreturn, gnu::cold, gnu::noinline]] inline void raise_refusal(const char* allocator,
                                                                 std::size_t size,
                                                                 std::size_t align) {
    if (!is_power_of_two(align)) raise(bad_alignment(allocator, align));
    raise(last_refusal(allocator, size, align));
}

/// For a refusal of something other than a block, such as an allocator's own tables.
[[noreturn]] inline void raise_refusal(const char* allocator) {
    raise(last_refusal(allocator, 0, 0));
}

/// The first step of every slow path. After it, sums of `size` and `align` cannot wrap.
inline bool admissible(std::size_t size, std::size_t align) noexcept {
    if (is_power_of_two(align) && size <= max_request && align <= max_request) return true;
    refuse(Limit::request_size);
    return false;
}

}  // namespace detail
}  // namespace varena
