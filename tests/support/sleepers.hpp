#pragma once

#include <functional>
#include <latch>
#include <thread>
#include <utility>
#include <vector>

namespace varena::test {

/// Threads that do their work, and then sleep until this object ends.
class Sleepers {
public:
    Sleepers(std::ptrdiff_t count, const std::function<void(std::size_t)>& work) : done_(count) {
        for (std::size_t index = 0; std::cmp_less(index, count); ++index) {
            threads_.emplace_back([this, work, index] {
                work(index);
                done_.count_down();
                wake_.wait();
            });
        }
        done_.wait();
    }
    ~Sleepers() { wake_.count_down(); }

private:
    std::latch done_;
    std::latch wake_{1};
    std::vector<std::jthread> threads_;
};

}  // namespace varena::test
