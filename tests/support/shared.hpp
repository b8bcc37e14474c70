#pragma once

#include <varena/threading/shared_arena.hpp>

#include "helpers.hpp"
#include "kernel.hpp"
#include "programs.hpp"
#include "shared/format/image.hpp"

namespace varena::test {

/// Small enough for a test to read the whole file.
inline constexpr SharedArenaOptions tiny{
    .capacity = 2_MiB, .max_participants = 6, .max_regions = 12, .max_names = 4};

MATCHER(is_whole, "passes its audit") {
    const CheckReport report = arg.check();
    for (const std::string& problem : report.problems) *result_listener << '\n' << problem;
    return report.ok();
}

/// The arena's tables, for a test to read or damage.
inline detail::shared::Image image_of(const SharedArena& arena) {
    return {detail::os::SharedFile::duplicate(arena.fd()), true};
}

template <std::invocable Action>
std::error_code code_of(Action&& action) {
    try {
        static_cast<void>(action());
    } catch (const std::system_error& error) {
        return error.code();
    }
    return {};
}

/// Allocates until the first refusal.
inline std::vector<void*> exhaust(Region& region, std::size_t size) {
    std::vector<void*> blocks;
    while (void* block = region.try_allocate(size)) blocks.push_back(block);
    return blocks;
}

/// qemu-user accepts MADV_WIPEONFORK and MADV_DONTFORK, and ignores them.
class Forking : public testing::Test {
protected:
    void SetUp() override {
        if (emulated()) GTEST_SKIP() << "the emulator does not pass on advice about fork";
    }
};

}  // namespace varena::test
