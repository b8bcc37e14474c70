// Elements take their container's allocator, a refusal changes nothing, and raw bytes are aligned.

#include <map>
#include <memory_resource>

#include <varena/core/resource.hpp>
#include <varena/core/vector.hpp>

#include "conformance/subjects.hpp"

namespace varena::test {
namespace {

template <subject::Subject S>
class Elements : public testing::Test {
protected:
    bool is_home(const void* block) { return home_.allocator.owns(block); }

    Buffer home_memory_{1_MiB};
    Buffer away_memory_{1_MiB};
    S home_{home_memory_};
    S away_{away_memory_};
};
TYPED_TEST_SUITE(Elements, subject::EachKind, );

TYPED_TEST(Elements, TakeTheirContainersAllocator) {
    using A = subject::AllocatorOf<TypeParam>;
    using Text = std::basic_string<char, std::char_traits<char>, StdAllocator<char, A>>;
    A& home = this->home_.allocator;
    Text text(100, 'x', this->away_.allocator);

    std::vector<Text, StdAllocator<Text, A>> standard{home};
    standard.push_back(text);
    EXPECT_TRUE(this->is_home(standard[0].data()));

    Vector<Vector<Text, A>, A> table{home};
    table.push_back(Vector<Text, A>{this->away_.allocator, {text}});
    EXPECT_TRUE(this->is_home(table[0].data()) && this->is_home(table[0][0].data()));
    EXPECT_TRUE(table[0][0] == text);

    if constexpr (
        requires { home.destroy(&text); } || requires { home.service(); } ||
        requires { home.local(); }) {
        EXPECT_TRUE(this->is_home(home.template make<Text>(text)->data()));
    }
}

TYPED_TEST(Elements, ARefusedCallKeepsTheVectorAndItsArguments) {
    using Owners = Vector<std::unique_ptr<int>, subject::AllocatorOf<TypeParam>>;
    Owners owners{this->home_.allocator};
    owners.push_back(std::make_unique<int>(1));
    for (std::size_t size = 1_MiB; size >= 8; size /= 2) {
        while (this->home_.allocator.try_allocate(size, 8) != nullptr) {
        }
    }
    // A segment behind the live one may still have room for it to grow.
    EXPECT_THROW(while (true) owners.emplace_back(), OutOfMemory);
    Owners more(owners.size() + 1, this->away_.allocator);
    more[0] = std::make_unique<int>(2);
    const auto state = [&] { return std::tuple{owners.data(), owners.size(), owners.capacity()}; };
    const auto before = state();

    EXPECT_THROW(owners.push_back(std::move(more[0])), OutOfMemory);
    EXPECT_THROW(owners.insert(owners.begin(), std::move(more[0])), OutOfMemory);
    EXPECT_THROW(owners.insert(owners.begin(), std::move_iterator{more.begin()},
                               std::move_iterator{more.end()}),
                 OutOfMemory);
    EXPECT_THROW(owners.resize(100'000), OutOfMemory);
    EXPECT_THROW(owners = std::move(more), OutOfMemory);
    EXPECT_TRUE(state() == before && *owners[0] == 1);
    EXPECT_EQ(*more.at(0), 2);  // NOLINT(bugprone-use-after-move)
}

TYPED_TEST(Elements, RawBytesAreAlignedAsNewAlignsThem) {
    using A = subject::AllocatorOf<TypeParam>;
    A& home = this->home_.allocator;
    const auto aligned = [&](const void* block) {
        home.copy("odd.");
        return address_of(block) % default_alignment == 0;
    };
    home.copy("odd.");
    EXPECT_TRUE(aligned(StdAllocator<std::uint8_t, A>{home}.allocate(51)));
    EXPECT_TRUE(aligned(StdAllocator<std::byte, A>{home}.allocate(51)));
    EXPECT_TRUE(aligned(Resource{home}.allocate(51, 1)));
    EXPECT_TRUE(aligned(home.template make_array<std::byte>(51).data()));
    EXPECT_TRUE(aligned(home.template make_array<char>(51).data()));
    EXPECT_TRUE(aligned(Vector<std::byte, A>(51, home).data()));
}

TEST(RawBytes, APoolWithLessAlignmentStillServesThemAndStringsDoNotPay) {
    const Buffer buffer{4096};
    {
        PoolAllocator pool{buffer, 40, 8};
        Resource resource{pool};
        EXPECT_TRUE(pool.owns(std::pmr::string(30, 'x', &resource).data()));
    }
    LinearAllocator linear{buffer};
    StdAllocator<char, LinearAllocator> chars = StdAllocator<void, LinearAllocator>{linear};
    const char* first = chars.allocate(17);
    EXPECT_EQ(chars.allocate(17), first + 17);
}

}  // namespace
}  // namespace varena::test
