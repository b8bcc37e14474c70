#include <varena/threading/scratch.hpp>

namespace varena {

void Scratch::reset() noexcept {
    only_slot_ = nullptr;
    finalizers_.run();
    service_.give_back(chain_.clear());
}

void* Scratch::allocate_slow(std::size_t size, std::size_t align) noexcept {
    only_slot_ = nullptr;
    return service_.allocate(chain_, size, align);
}

}  // namespace varena
