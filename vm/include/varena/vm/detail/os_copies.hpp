#pragma once

#include <atomic>
#include <cstddef>

#include <varena/core/literals.hpp>

/// Each plugin that links the static library brings a copy of varena. How the plugins were linked
/// decides which symbols the copies share, so nothing here depends on that.
namespace varena::detail::os {

inline constexpr std::size_t common_size = 16_KiB;

/// Zeros at one address for all copies in the process, until the last is unloaded.
std::byte* common_memory() noexcept;

/// Where the descriptors have their part of it. The threads have all before.
inline constexpr std::size_t common_descriptors = common_size - 256;

/// Which copy's fork handlers guard something in the common memory: the oldest one's, so that those
/// which a program registers later run outside them. A copy goes by the address of anything in it.
class ForkDuty {
public:
    /// Whether that copy has the duty, which it takes if nobody has.
    bool falls_to(const void* copy) noexcept {
        const void* holder = nullptr;
        return holder_.compare_exchange_strong(holder, copy) || holder == copy;
    }
    void resign(const void* copy) noexcept { holder_.compare_exchange_strong(copy, nullptr); }

private:
    std::atomic<const void*> holder_;
};

bool in_same_library(const void* first, const void* second) noexcept;

/// For a library's destructor, with the address of anything in that library: whether `dlclose` runs
/// it. It is false at exit, when other threads may still be at work, and in any doubt.
bool is_being_unloaded(const void* inside) noexcept;

/// The order of the library's own constructors. Destructors run in reverse, after all of a user's.
inline constexpr int first_to_load = 101;
inline constexpr int second_to_load = 102;
inline constexpr int third_to_load = 103;

}  // namespace varena::detail::os
