#pragma once

#include <cstdint>
#include <optional>

namespace varena::test {

struct Argument {
    unsigned index;
    std::uint32_t value;
};

/// For a child: from now on the kernel fails this system call with `error`, as a sandbox does.
void forbid(long call, int error, std::optional<Argument> only_with = {});

}  // namespace varena::test
