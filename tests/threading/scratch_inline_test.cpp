// What the compiler makes of a local Scratch. This file is built with -O2, as most programs are.

#include <varena/threading/scratch.hpp>

#include "support/helpers.hpp"
#include "support/kernel.hpp"

namespace varena::test {
namespace {

// The compiler knows a local's value across this only if no address of it is ever let out.
void clobber_memory() { asm volatile("" : : : "memory"); }

[[gnu::noinline]] bool stays_private(std::size_t size) {
    Scratch scratch;
    *static_cast<char*>(scratch.allocate(size)) = 1;
    clobber_memory();
    const detail::Epoch member = detail::Hooks::ledger(scratch).epoch();
    return __builtin_constant_p(member) != 0;
}

TEST(ScratchInline, ALocalOneCanLiveInRegisters) {
    if (sanitized) GTEST_SKIP() << "a sanitizer looks at its address";
    EXPECT_TRUE(stays_private(100));
}

}  // namespace
}  // namespace varena::test
