#include <cerrno>
#include <string_view>

#include <unistd.h>

#include <varena/vm/detail/os_process.hpp>

namespace varena::detail::os {

std::uint32_t process_id() noexcept { return static_cast<std::uint32_t>(getpid()); }

std::array<char, 16> command_name() noexcept {
    std::array<char, 16> name{};
    std::string_view{program_invocation_short_name}.copy(name.data(), name.size());
    return name;
}

bool output_is_terminal() noexcept { return isatty(STDOUT_FILENO) != 0; }

}  // namespace varena::detail::os
