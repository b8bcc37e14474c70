#include <map>
#include <memory_resource>
#include <string>
#include <unordered_map>
#include <vector>

#include <varena/core/resource.hpp>
#include <varena/core/std_allocator.hpp>

#include "conformance/subjects.hpp"

namespace varena::test {
namespace {

// The four containers grow in turns, so that their blocks interleave.
template <class ByteAllocator>
void exercise_containers(const ByteAllocator& bytes) {
    using Traits = std::allocator_traits<ByteAllocator>;
    using Pairs = typename Traits::template rebind_alloc<std::pair<const int, int>>;
    std::vector<int, typename Traits::template rebind_alloc<int>> numbers(bytes);
    std::basic_string<char, std::char_traits<char>, ByteAllocator> text(bytes);
    std::map<int, int, std::less<>, Pairs> ordered(bytes);
    std::unordered_map<int, int, std::hash<int>, std::equal_to<>, Pairs> hashed(bytes);

    constexpr int count = 3000;
    for (int key = 0; key != count; ++key) {
        numbers.push_back(key);
        text += static_cast<char>('a' + key % 26);
        ordered[key] = hashed[key] = -key;
        if (key % 3 == 2) ordered.erase(key - 1);
    }
    int wrong = 0;
    for (int key = 0; key != count; ++key) {
        const auto index = static_cast<std::size_t>(key);
        const bool right = numbers[index] == key && text[index] == 'a' + key % 26 &&
                           hashed.at(key) == -key &&
                           (key % 3 == 1 ? !ordered.contains(key) : ordered.at(key) == -key);
        wrong += right ? 0 : 1;
    }
    EXPECT_EQ(wrong, 0);
}

template <subject::Subject S>
class Containers : public testing::Test {
protected:
    Buffer memory_{16_MiB, 1};
    S subject_{memory_};
};
TYPED_TEST_SUITE(Containers, subject::EachKindOfVariableSize, );

TYPED_TEST(Containers, WorkThroughStdAllocator) {
    auto& allocator = this->subject_.allocator;
    exercise_containers(
        StdAllocator<char, std::remove_reference_t<decltype(allocator)>>{allocator});
}

TYPED_TEST(Containers, WorkThroughResource) {
    Resource resource{this->subject_.allocator};
    exercise_containers(std::pmr::polymorphic_allocator<char>{&resource});
}

}  // namespace
}  // namespace varena::test
