// The C++ side of the Python tests: peer ARENA.
//
// It answers each array of numbers in the queue "in" with one in "out" that has the values in
// reverse. The count of all other messages, times the "factor" that it finds, it publishes as
// "refused", and sends as a region. Last it sends bytes that are no array.

#include <algorithm>
#include <cstdint>
#include <cstdio>

#include <varena/threading/shared_array.hpp>
#include <varena/threading/shared_queue.hpp>

namespace {

template <varena::ArrayElement T>
bool try_reverse(const varena::Message& job, varena::Region& region, varena::SharedQueue& out) {
    try {
        const varena::SharedArray<const T> seen = varena::array_in<T>(job);
        const varena::SharedArray<T> answer = varena::make_shared_array<T>(region, seen.shape());
        std::ranges::reverse_copy(seen.values(), answer.values().begin());
        return out.send(answer);
    } catch (const std::invalid_argument&) {
        return false;
    }
}

template <varena::ArrayElement... Each>
bool try_each(const varena::Message& job, varena::Region& region, varena::SharedQueue& out) {
    return (try_reverse<Each>(job, region, out) || ...);
}

}  // namespace

int main(int /*count*/, char** words) try {
    auto arena = varena::SharedArena::open(words[1]);
    auto out = varena::SharedQueue::open_or_create(arena, "out");
    varena::Region region = arena.make_region();
    int refused = 0;
    for (const varena::Message& job : varena::SharedQueue::open(arena, "in")) {
        if (!try_each<bool, std::byte, std::int8_t, std::uint16_t, int, std::int64_t, float, double,
                      long double, std::complex<float>, std::complex<double>>(job, region, out))
            ++refused;
    }

    const varena::Region factor = arena.find("factor").value();
    const varena::SharedArray<int> count = varena::make_shared_array<int>(region, {});
    count.values()[0] = refused * varena::array_in<int>(factor).values()[0];
    region.publish("refused", count);
    out.send(region, count.bytes().data());
    out.send_copy(std::as_bytes(std::span{"plain text"}));
} catch (const std::exception& error) {
    std::fprintf(stderr, "%s\n", error.what());
    return 1;
}
