// What the compiler makes of a local Scratch. This file is built with -O2, as most programs are.

#include <array>
#include <set>
#include <string>

#include <varena/threading/scratch.hpp>

#include "support/helpers.hpp"
#include "support/kernel.hpp"

namespace varena::test {

enum class Call : unsigned char {
    allocate,
    escape_scratch,
    reserve,
    resize,
    fill,
    append,
    clear,
    escape
};

// The linker defines these.
extern const Call first_escaped[] asm("__start_escaped_locals");
extern const Call end_of_escaped[] asm("__stop_escaped_locals");

namespace {

// The compiler knows a local's value across this only if no address of it is ever let out.
void clobber_memory() { asm volatile("" : : : "memory"); }

// Unless the compiler can tell that this is never reached, the call's number stays in a section.
template <Call First>
[[gnu::always_inline]] inline void note_escape() {
    asm volatile(".pushsection escaped_locals, \"a\"\n.byte %c0\n.popsection"
                 :
                 : "i"(static_cast<int>(First)));
}

std::set<Call> escaped(Call first, Call last) {
    std::set<Call> calls(+first_escaped, +end_of_escaped);
    std::erase_if(calls, [&](Call call) { return call < first || call > last; });
    return calls;
}

template <Call First>
[[gnu::noinline]] void use_local_scratch(std::size_t size) {
    Scratch scratch;
    *static_cast<char*>(scratch.allocate(size)) = 1;
    if constexpr (First == Call::escape_scratch) asm volatile("" : : "r"(&scratch));
    clobber_memory();
    if (detail::Hooks::ledger(scratch).epoch() != 0) note_escape<First>();
}

TEST(ScratchInline, ALocalOneCanLiveInRegisters) {
    if (sanitized) GTEST_SKIP() << "a sanitizer looks at its address";
    use_local_scratch<Call::allocate>(100);
    use_local_scratch<Call::escape_scratch>(100);
    EXPECT_EQ(escaped(Call::allocate, Call::escape_scratch), std::set{Call::escape_scratch});
}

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
    if (&vector.allocator() != &scratch) note_escape<First>();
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
    EXPECT_EQ(escaped(Call::reserve, Call::escape), std::set{Call::escape});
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

TEST(ScratchInline, AVectorsFirstBlockIsAlignedAndKeepsThePeakAndTheService) {
    struct alignas(4_KiB) Page {};
    ArenaService service;
    Scratch scratch{service};
    start_again(scratch, 3_MiB);
    for (const std::size_t count : {1U, 1U, 32U, 32U}) {  // Not cached, and then cached.
        start_again(scratch, count * sizeof(Page));       // This segment has no room for padding.
        scratch.reset();
        ScratchVector<Page> pages{scratch};
        pages.reserve(count);
        EXPECT_EQ(address_of(pages.data()) % alignof(Page), 0);
        EXPECT_TRUE(scratch.owns(reinterpret_cast<char*>(pages.data() + count) - 1));
        EXPECT_EQ(scratch.stats().peak, 3_MiB);
        EXPECT_EQ(&scratch.service(), &service);
    }
}

}  // namespace
}  // namespace varena::test
