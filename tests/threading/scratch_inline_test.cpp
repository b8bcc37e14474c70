// What the compiler makes of a local Scratch. This file is built with -O2, as most programs are.

#include <array>
#include <set>
#include <string>

#include <varena/threading/scratch.hpp>

#include "support/helpers.hpp"
#include "support/kernel.hpp"

namespace varena::test {

enum class Call : unsigned char { reserve, resize, fill, append, clear, escape };

// The linker defines these.
extern const Call first_escaped[] asm("__start_escaped_vectors");
extern const Call end_of_escaped[] asm("__stop_escaped_vectors");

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

// If the compiler loses track of the vector, the number of the call stays in a section.
template <Call First, class T>
[[gnu::noinline]] std::size_t grow_local_vector(std::size_t count, const T& value) {
    Scratch scratch;
    ScratchVector<T> vector(count, scratch);
    if constexpr (First == Call::reserve) vector.reserve(2 * count);
    if constexpr (First == Call::resize) vector.resize(2 * count);
    if constexpr (First == Call::fill) vector.resize(2 * count, value);
    if constexpr (First == Call::append) vector.append(std::array{value, value});
    if constexpr (First == Call::clear) vector.clear();
    if constexpr (First == Call::escape) asm volatile("" : : "r"(&vector));
    for (std::size_t each = 0; each != count; ++each) vector.push_back(value);
    clobber_memory();
    if (&vector.allocator() != &scratch) {
        asm volatile(".pushsection escaped_vectors, \"a\"\n.byte %c0\n.popsection"
                     :
                     : "i"(static_cast<int>(First)));
    }
    return vector.size();
}

template <class T>
void grow_by_each_call(std::size_t count, const T& value) {
    EXPECT_EQ(grow_local_vector<Call::reserve>(count, value), 2 * count);
    EXPECT_EQ(grow_local_vector<Call::resize>(count, value), 3 * count);
    EXPECT_EQ(grow_local_vector<Call::fill>(count, value), 3 * count);
    EXPECT_EQ(grow_local_vector<Call::append>(count, value), 2 * count + 2);
    EXPECT_EQ(grow_local_vector<Call::clear>(count, value), count);
    EXPECT_EQ(grow_local_vector<Call::escape>(count, value), 2 * count);
}

TEST(ScratchInline, ALocalVectorCanLiveInRegistersWhileItGrowsAtItsEnd) {
    grow_by_each_call(100, 1);
    grow_by_each_call(100, 'a');
    grow_by_each_call(100, std::string{"a"});
    if (sanitized) GTEST_SKIP() << "a sanitizer looks at its address";
    EXPECT_EQ(std::set<Call>(+first_escaped, +end_of_escaped), std::set{Call::escape});
}

// After the reset, the compiler sees that the Scratch is as new.
[[gnu::noinline]] void start_again(Scratch& scratch, std::size_t size) {
    scratch.reset();
    *static_cast<char*>(scratch.allocate(size)) = 1;
}

TEST(ScratchInline, StartingAgainKeepsThePeakAndTheService) {
    ArenaService service;
    Scratch scratch{service};
    start_again(scratch, 3_MiB);
    for (const std::size_t size : {1_MiB, 1_MiB, 64_KiB, 64_KiB}) {  // Not cached, and then cached.
        start_again(scratch, size);
        EXPECT_EQ(scratch.stats().used, size);
        EXPECT_EQ(scratch.stats().peak, 3_MiB);
        EXPECT_EQ(&scratch.service(), &service);
    }
}

}  // namespace
}  // namespace varena::test
