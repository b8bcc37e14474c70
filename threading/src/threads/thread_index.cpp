#include <array>
#include <atomic>
#include <bit>
#include <cstdint>
#include <utility>

#include <varena/core/errors.hpp>
#include <varena/threading/detail/threads/thread_index.hpp>
#include <varena/vm/detail/os_threads.hpp>

// Marked as used, because link-time optimisation cannot see the assembly that names it.
[[gnu::used, gnu::tls_model("initial-exec")]] __thread std::uintptr_t varena_detail_thread[2] = {};

namespace varena::detail {
namespace {

// Number 0 stands for none. In a forked child the vanished threads keep their numbers, because
// their state may be half written.
constinit std::array<std::atomic<std::uint64_t>, max_threads / 64> claimed{1};

constinit std::atomic<std::size_t> index_end{1};

std::uint64_t bit_of(std::size_t index) noexcept { return std::uint64_t{1} << (index % 64); }

// A later destructor that allocates claims a number again, and so asks for another round.
void give_up_index() noexcept {
    set_thread_shortcut(nullptr);
    return_thread_index(std::exchange(varena_detail_thread[0], 0));
}

}  // namespace

bool try_borrow_thread_index(std::size_t index) noexcept {
    return (claimed[index / 64].fetch_or(bit_of(index)) & bit_of(index)) == 0;
}

void return_thread_index(std::size_t index) noexcept { claimed[index / 64] &= ~bit_of(index); }

[[gnu::noinline]] std::size_t thread_index() noexcept {
    asm volatile("");
    for (std::size_t word = 0; varena_detail_thread[0] == 0;) {
        if (word == claimed.size()) {
            refuse(Limit::participants, max_threads - 1);
            return 0;
        }
        const auto bit = static_cast<std::size_t>(std::countr_one(claimed[word].load()));
        if (bit == 64) {
            ++word;
        } else if (try_borrow_thread_index(word * 64 + bit)) {
            const std::size_t index = varena_detail_thread[0] = word * 64 + bit;
            for (std::size_t end = index_end; end <= index;)
                index_end.compare_exchange_weak(end, index + 1);
            os::at_thread_exit(give_up_index);
        }
    }
    return varena_detail_thread[0];
}

std::size_t thread_index_end() noexcept { return index_end; }

[[gnu::noinline]] std::uintptr_t load_thread_word(std::size_t word) noexcept {
    asm volatile("");
    return varena_detail_thread[word];
}

[[gnu::noinline]] void set_thread_shortcut(void* state) noexcept {
    asm volatile("");
    varena_detail_thread[1] = address_of(state);
}

}  // namespace varena::detail
