#include <bit>
#include <utility>

#include <varena/core/errors.hpp>
#include <varena/threading/detail/threads/thread_index.hpp>
#include <varena/vm/detail/os_threads.hpp>

#include "threads/process_state.hpp"

namespace varena::detail {
namespace {

// The numbers that this copy has handed out.
constinit ThreadBits own_claims{};

std::uint64_t bit_of(std::size_t index) noexcept { return std::uint64_t{1} << (index % 64); }

// A later destructor that allocates claims a number again, and so asks for another round.
void give_up_index(void* context) noexcept {
    ThreadWords& words = *static_cast<ThreadWords*>(context);
    words.shortcut = nullptr;
    const std::size_t index = std::exchange(words.index, 0);
    own_claims[index / 64] &= ~bit_of(index);
    return_thread_index(index);
}

constinit os::ThreadExit thread_exit{give_up_index};

[[gnu::constructor(os::second_to_load)]] void prepare_for_exits() { thread_exit.prepare(); }

[[gnu::destructor(os::second_to_load)]] void give_up_all_indices() {
    thread_exit.cancel();
    if (!os::is_being_unloaded(&own_claims)) return;
    for (std::size_t word = 0; word != own_claims.size(); ++word) {
        process_state().claimed[word] &= ~own_claims[word].load();
    }
}

}  // namespace

bool try_borrow_thread_index(std::size_t index) noexcept {
    return index != 0 &&
           (process_state().claimed[index / 64].fetch_or(bit_of(index)) & bit_of(index)) == 0;
}

void return_thread_index(std::size_t index) noexcept {
    process_state().claimed[index / 64] &= ~bit_of(index);
}

std::size_t claim_thread_index(ThreadWords& words) noexcept {
    ProcessState& process = process_state();
    for (std::size_t word = 0; word != process.claimed.size();) {
        const std::uint64_t taken = process.claimed[word].load() | (word == 0 ? bit_of(0) : 0);
        const std::size_t index = word * 64 + static_cast<std::size_t>(std::countr_one(taken));
        if (~taken == 0) {
            ++word;
        } else if (try_borrow_thread_index(index)) {
            for (std::size_t highest = process.highest_index; highest < index;)
                process.highest_index.compare_exchange_weak(highest, index);
            own_claims[word] |= bit_of(index);
            words.index = index;
            thread_exit.arm(&words);
            return index;
        }
    }
    refuse(Limit::participants, max_threads - 1);
    return 0;
}

[[gnu::noinline]] std::size_t thread_index() noexcept {
    asm volatile("");
    ThreadWords& words = varena_detail_thread;
    return words.index != 0 ? words.index : words.claim_index(words);
}

std::size_t thread_index_end() noexcept { return process_state().highest_index + 1; }

[[gnu::noinline]] void offer_thread_shortcut(const void* service, std::size_t index,
                                             void* cache) noexcept {
    asm volatile("");
    ThreadWords& words = varena_detail_thread;
    if (words.default_service == service && words.index == index) words.shortcut = cache;
}

}  // namespace varena::detail
