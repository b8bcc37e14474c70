#include <cerrno>
#include <chrono>
#include <string_view>

#include <sys/random.h>
#include <unistd.h>

#include <varena/core/detail/cancellation.hpp>
#include <varena/vm/detail/os_copies.hpp>
#include <varena/vm/detail/os_process.hpp>
#include <varena/vm/detail/os_threads.hpp>

namespace varena::detail::os {
namespace {

constinit thread_local std::uint64_t token = 0;

[[gnu::constructor(first_to_load)]] void forget_token_in_children() {
    at_fork(nullptr, nullptr, [] { token = 0; });
}

}  // namespace

[[gnu::noinline]] std::uint64_t thread_token() noexcept {
    asm volatile("");  // A suspended task can resume on another thread.
    if (token != 0) [[likely]]
        return token;
    const NoCancellation uncancelled;
    if (getrandom(&token, sizeof token, GRND_NONBLOCK) != sizeof token) {
        token = static_cast<std::uint64_t>(
                    std::chrono::steady_clock::now().time_since_epoch().count()) *
                0x9E37'79B9'7F4A'7C15;
    }
    return token |= 1U;
}

std::uint32_t process_id() noexcept { return static_cast<std::uint32_t>(getpid()); }

std::array<char, 16> command_name() noexcept {
    std::array<char, 16> name{};
    std::string_view{program_invocation_short_name}.copy(name.data(), name.size());
    return name;
}

bool output_is_terminal() noexcept { return isatty(STDOUT_FILENO) != 0; }

}  // namespace varena::detail::os
