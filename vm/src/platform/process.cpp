#include <atomic>
#include <cerrno>
#include <chrono>
#include <string_view>

#include <sys/random.h>
#include <unistd.h>

#include <varena/vm/detail/os_copies.hpp>
#include <varena/vm/detail/os_process.hpp>
#include <varena/vm/detail/os_threads.hpp>

namespace varena::detail::os {
namespace {

constinit std::atomic<std::uint64_t> token{0};

[[gnu::constructor(first_to_load)]] void forget_token_in_children() {
    at_fork(nullptr, nullptr, [] { token = 0; });
}

}  // namespace

std::uint64_t process_token() noexcept {
    std::uint64_t known = token.load();
    if (known != 0) [[likely]]
        return known;
    std::uint64_t fresh = 0;
    if (getrandom(&fresh, sizeof fresh, GRND_NONBLOCK) != sizeof fresh) {
        fresh = static_cast<std::uint64_t>(
                    std::chrono::steady_clock::now().time_since_epoch().count()) *
                0x9E37'79B9'7F4A'7C15;
    }
    fresh |= std::uint64_t{1} << 62U;
    return token.compare_exchange_strong(known, fresh) ? fresh : known;
}

std::uint32_t process_id() noexcept { return static_cast<std::uint32_t>(getpid()); }

std::array<char, 16> command_name() noexcept {
    std::array<char, 16> name{};
    std::string_view{program_invocation_short_name}.copy(name.data(), name.size());
    return name;
}

bool output_is_terminal() noexcept { return isatty(STDOUT_FILENO) != 0; }

}  // namespace varena::detail::os
