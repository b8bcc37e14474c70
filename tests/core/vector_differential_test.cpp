// Seeded histories of calls on a Vector and on a std::vector, with elements that throw.

#include <list>
#include <random>
#include <sstream>

#include <varena/core/page_allocator.hpp>
#include <varena/core/stack_allocator.hpp>
#include <varena/core/vector.hpp>

#include "support/helpers.hpp"

namespace varena::test {
namespace {

struct Injected : std::exception {};

int fuse = 0;  // The construction that brings it to 0 throws.
int alive = 0;

/// Without `SafeMove` it has only a copy constructor to grow with.
template <bool SafeMove>
class Fragile {
public:
    Fragile(int value = 0) : value_(checked(value)) { ++alive; }
    Fragile(const Fragile& other) : Fragile(*other.value_) {}
    Fragile(Fragile&& other) noexcept
        requires SafeMove
        : value_(std::move(other.value_)) {
        ++alive;
    }
    Fragile& operator=(const Fragile& other) {
        if (this != &other) value_ = std::make_unique<int>(*other.value_);
        return *this;
    }
    Fragile& operator=(Fragile&& other) noexcept = default;
    ~Fragile() { --alive; }
    friend void swap(Fragile& a, Fragile& b) noexcept { a.value_.swap(b.value_); }

    operator int() const { return *value_; }

private:
    static std::unique_ptr<int> checked(int value) {
        if (std::exchange(fuse, std::max(fuse - 1, 0)) == 1) throw Injected{};
        return std::make_unique<int>(value);
    }
    std::unique_ptr<int> value_;
};

struct Call {
    unsigned kind;
    std::ptrdiff_t at;
    std::size_t count;
    int value;
};
constexpr unsigned first_assignment = 19;
constexpr unsigned kinds = 25;

/// Gives the index that the call returned, if any.
template <std::ranges::contiguous_range V>
std::ptrdiff_t apply(const Call& call, V& vector, V& other) {
    using T = typename V::value_type;
    const auto at = vector.cbegin() + call.at;
    const auto index = [&](auto place) { return place - vector.begin(); };
    const std::list<int> list(call.count, call.value);
    std::istringstream stream{"4 5 6"};
    const std::istream_iterator<int> input{stream};
    const std::istream_iterator<int> end_of_input;
    const T fresh = call.value;
    const T& value = at != vector.cend() ? *at : fresh;
    switch (call.kind) {
        case 0: return vector.push_back(value), 0;
        case 1: return vector.push_back(T{call.value}), 0;
        case 2: return vector.emplace_back(call.value);
        case 3: return index(vector.emplace(at, call.value));
        case 4: return index(vector.insert(at, value));
        case 5: return index(vector.insert(at, call.count, value));
        case 6: return index(vector.insert(at, list.begin(), list.end()));
        case 7: return index(vector.insert(at, input, end_of_input));
        case 8: return index(vector.insert(at, {1, 2, 3}));
        case 9: return index(vector.insert(at, other.crbegin(), other.crend()));
        case 10: return index(vector.erase(at, at + (vector.cend() - at) / 2));
        case 11: return at != vector.cend() ? index(vector.erase(at)) : 0;
        case 12: return vector.empty() ? 0 : (vector.pop_back(), 1);
        case 13: return vector.resize(call.count), 0;
        case 14: return vector.resize(call.count * 3, value), 0;
        case 15: return vector.reserve(call.count * 5), vector.capacity() >= call.count * 5;
        case 16: return vector.shrink_to_fit(), 0;
        case 17: return static_cast<std::ptrdiff_t>(erase(vector, call.value));
        case 18: return swap(vector, other), 0;
        case 19: return vector.assign(call.count, value), 0;
        case 20: return vector.assign(list.begin(), list.end()), 0;
        case 21: return vector.assign(input, end_of_input), 0;
        case 22: return vector = {7, 8}, 0;
        case 23: return vector = other, 0;
        default:
            return vector = std::move(other), other.clear(), 0;  // NOLINT(bugprone-use-after-move)
    }
}

template <detail::Object T, Allocator A>
void run_history(unsigned seed) {
    const Buffer memory{4_MiB};
    const Buffer other_memory{4_MiB};
    A allocator{memory};
    A other_allocator{other_memory};
    std::mt19937 random{seed};
    {
        Vector<T, A> ours{allocator};
        Vector<T, A> our_other{seed % 2 == 0 ? allocator : other_allocator};
        std::vector<int> model;
        std::vector<int> model_other;
        for (int step = 0; step != 400; ++step) {
            const Call call{static_cast<unsigned>(random() % kinds),
                            static_cast<std::ptrdiff_t>(random() % (model.size() + 1)),
                            random() % 40, static_cast<int>(random() % 10)};
            SCOPED_TRACE(testing::Message() << "seed " << seed << ", call " << call.kind);
            fuse = random() % 3 == 0 ? static_cast<int>(1 + random() % 30) : 0;
            try {
                const std::ptrdiff_t result = apply(call, ours, our_other);
                ASSERT_EQ(result, apply(call, model, model_other));
            } catch (const Injected&) {
                if (call.kind >= first_assignment && !std::is_nothrow_move_constructible_v<T>)
                    model.assign(ours.begin(), ours.end());
            }
            fuse = 0;
            ASSERT_TRUE(std::ranges::equal(ours, model, {}, [](int value) { return value; }));
            ASSERT_TRUE(std::equal(our_other.begin(), our_other.end(), model_other.begin(),
                                   model_other.end()));
            ASSERT_TRUE((ours <=> our_other) == (model <=> model_other));
            ASSERT_EQ(ours == our_other, model == model_other);
        }
    }
    EXPECT_EQ(alive, 0);
    EXPECT_EQ(allocator.stats().used + other_allocator.stats().used, 0);
}

TEST(Vector, DoesWhatAStandardVectorDoesAlsoWhenElementsThrow) {
    for (unsigned seed = 0; seed != 20 && !HasFailure(); ++seed) {
        run_history<int, StackAllocator>(seed);
        run_history<Fragile<true>, StackAllocator>(seed);
        run_history<Fragile<false>, PageAllocator>(seed);
    }
}

}  // namespace
}  // namespace varena::test
