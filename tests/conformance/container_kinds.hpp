#pragma once

#include <memory>
#include <memory_resource>
#include <string>
#include <vector>

#include <varena/core/resource.hpp>
#include <varena/core/vector.hpp>

namespace varena::test {

inline constexpr std::size_t usual_size = 192;  // Fits the pools' blocks.

/// Makes one container of each kind, and keeps it until its owner goes.
template <Allocator A>
class Kinds {
public:
    using Owner = std::shared_ptr<void>;
    static constexpr int count = 5;

    explicit Kinds(A& allocator) : allocator_(&allocator), resource_(allocator) {}

    Owner make(int kind, std::size_t size = usual_size) {
        using Text = std::basic_string<char, std::char_traits<char>, StdAllocator<char, A>>;
        switch (kind) {
            case 0: return std::make_shared<Vector<int, A>>(size / 4, *allocator_);
            case 1:
                return std::make_shared<std::vector<int, StdAllocator<int, A>>>(size / 4,
                                                                                *allocator_);
            case 2: return std::make_shared<Text>(size - 1, 'x', *allocator_);
            case 3: return std::make_shared<std::pmr::vector<int>>(size / 4, &resource_);
            default: return std::make_shared<std::pmr::string>(size - 1, 'x', &resource_);
        }
    }

private:
    A* allocator_;
    Resource<A> resource_;
};

}  // namespace varena::test
