#include "support/seccomp.hpp"

#include <cerrno>
#include <cstddef>
#include <system_error>
#include <vector>

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>

namespace varena::test {

void forbid(long call, int error, std::optional<Argument> only_with) {
    constexpr sock_filter allow{BPF_RET | BPF_K, 0, 0, SECCOMP_RET_ALLOW};
    std::vector<sock_filter> steps;
    const auto allow_unless = [&](std::size_t offset, std::uint32_t value) {
        steps.push_back({BPF_LD | BPF_W | BPF_ABS, 0, 0, static_cast<std::uint32_t>(offset)});
        steps.push_back({BPF_JMP | BPF_JEQ | BPF_K, 1, 0, value});
        steps.push_back(allow);
    };
    allow_unless(offsetof(seccomp_data, nr), static_cast<std::uint32_t>(call));
    if (only_with) {
        allow_unless(offsetof(seccomp_data, args) + sizeof(std::uint64_t) * only_with->index,
                     only_with->value);
    }
    steps.push_back({BPF_RET | BPF_K, 0, 0, SECCOMP_RET_ERRNO | static_cast<std::uint32_t>(error)});
    const sock_fprog program{static_cast<unsigned short>(steps.size()), steps.data()};
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0 ||
        prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) != 0) {
        throw std::system_error(errno, std::generic_category(), "seccomp");
    }
}

}  // namespace varena::test
