#include "harness.hpp"

#include <bit>
#include <cstring>
#include <thread>
#include <vector>

#include <unistd.h>

namespace varena::stress {
namespace {

/// Calls `visit(word, value)` for all of a small block, and for a word of each 256 bytes after
/// that.
template <std::invocable<std::uint64_t&, std::uint64_t> Visit>
void for_pattern(const Marked& marked, Visit visit) {
    auto* words = static_cast<std::uint64_t*>(marked.block);
    const std::size_t count = marked.size / 8;
    visit(words[0], marked.key);
    visit(words[1], marked.size);
    for (std::size_t index = 2; index < count; index += index < 32 ? 1 : 32) {
        visit(words[index], marked.key * index);
    }
    if (count > 2) visit(words[count - 1], marked.key * (count - 1));
}

}  // namespace

std::size_t Board::bucket_of(std::uint64_t nanoseconds) noexcept {
    const auto shift = static_cast<std::size_t>(std::bit_width(nanoseconds >> 5U));
    return std::min(16 * shift + (nanoseconds >> shift), buckets - 1);
}

std::uint64_t Board::percentile(double share) const noexcept {
    std::uint64_t total = 0;
    for (const Counter& count : latencies) total += count;
    std::size_t bucket = 0;
    for (std::uint64_t seen = latencies[0];
         static_cast<double>(seen) < share * static_cast<double>(total);) {
        seen += latencies[++bucket];
    }
    return bucket < 32 ? bucket : (16 + bucket % 16) << (bucket / 16 - 1);
}

void Run::fail(std::string_view message) const noexcept {
    if (board->failed.exchange(true)) {
        sleep(1);  // Lets the first one finish its message.
    } else {
        message.copy(board->failure.data(), board->failure.size() - 1);
    }
    _exit(1);
}

Marked Marked::found_at(void* block) noexcept {
    const auto* words = static_cast<const std::uint64_t*>(block);
    return {block, words[1], words[0]};
}

void Marked::write() const noexcept {
    for_pattern(*this, [](std::uint64_t& word, std::uint64_t value) { word = value; });
}

bool Marked::intact() const noexcept {
    std::uint64_t difference = 0;
    for_pattern(
        *this, [&](const std::uint64_t& word, std::uint64_t value) { difference |= word ^ value; });
    return difference == 0;
}

Worker::Worker(const Run& run, std::uint64_t number)
    : run_(&run), random_(run.seed + number * 0x9E37'79B9'7F4A'7C15), key_(random_()) {}

void Worker::record(Clock::time_point start, Clock::time_point end) noexcept {
    ++latencies_[Board::bucket_of(
        static_cast<std::uint64_t>(std::chrono::nanoseconds{end - start}.count()))];
    // By the clock and not by count, since a process that is killed takes the rest with it.
    if (end < next_flush_) return;
    next_flush_ = end + std::chrono::milliseconds{1};
    flush();
}

void Worker::flush() noexcept {
    // Relaxed: these must not order the threads, or they would hide races from ThreadSanitizer.
    for (std::size_t bucket = 0; bucket != latencies_.size(); ++bucket) {
        if (latencies_[bucket] == 0) continue;
        run_->board->latencies[bucket].fetch_add(std::exchange(latencies_[bucket], 0),
                                                 std::memory_order_relaxed);
    }
    run_->board->operations.fetch_add(std::exchange(pending_, 0), std::memory_order_relaxed);
}

void on_workers(const Run& run, std::size_t count, const std::function<void(Worker&)>& body,
                std::uint64_t first) {
    std::vector<std::jthread> threads;
    threads.reserve(count);
    for (std::size_t index = 0; index != count; ++index) {
        threads.emplace_back([&, index] {
            try {
                Worker worker{run, first + index};
                body(worker);
            } catch (const std::exception& error) {
                run.fail(error.what());
            }
        });
    }
}

}  // namespace varena::stress
