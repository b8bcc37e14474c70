#pragma once

#include <array>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <functional>
#include <random>
#include <string_view>

#include <varena/core/concepts.hpp>
#include <varena/core/errors.hpp>

/// What the scenarios of varena-stress share.
namespace varena::stress {

using Clock = std::chrono::steady_clock;
using Counter = std::atomic<std::uint64_t>;

/// Memory that a scenario's processes share with the one that watches them.
struct Board {
    /// Latencies in nanoseconds, 16 buckets for each doubling.
    static constexpr std::size_t buckets = 16 * 40;
    static std::size_t bucket_of(std::uint64_t nanoseconds) noexcept;
    [[nodiscard]] std::uint64_t percentile(double share) const noexcept;

    Counter operations;
    Counter kills;
    Counter stops;
    Counter refusals;
    std::atomic<bool> stopping;
    std::atomic<bool> failed;
    std::array<char, 400> failure;
    std::array<Counter, buckets> latencies;
};

struct Run {
    std::size_t threads;
    std::size_t processes;
    std::uint64_t seed;
    Board* board;

    [[nodiscard]] bool going() const noexcept { return !board->stopping; }

    /// Records the first failure, and ends the process.
    [[noreturn]] void fail(std::string_view message) const noexcept;
    void expect(bool condition, std::string_view otherwise) const noexcept {
        if (!condition) fail(otherwise);
    }
};

/// A block of at least 16 bytes, and the key of the pattern in it.
struct Marked {
    void* block = nullptr;
    std::size_t size = 0;
    std::uint64_t key = 0;

    /// Reads the key and the size from the block itself.
    static Marked found_at(void* block) noexcept;
    void write() const noexcept;
    [[nodiscard]] bool intact() const noexcept;
};

/// One thread's random numbers and figures.
class Worker {
public:
    Worker(const Run& run, std::uint64_t number);
    Worker(const Worker&) = delete;
    Worker& operator=(const Worker&) = delete;
    ~Worker() { flush(); }

    std::size_t below(std::size_t end) noexcept { return random_() % end; }
    bool one_in(std::size_t count) noexcept { return below(count) == 0; }

    /// From 16 to `most`, and mostly small.
    std::size_t size_up_to(std::size_t most) noexcept {
        return 16 + (below(most - 15) >> below(10));
    }

    /// The block is null if the allocator refused.
    template <Allocator A>
    Marked try_allocate(A& allocator, std::size_t size) {
        const bool timed = ++pending_ % 8 == 0;
        const Clock::time_point start = timed ? Clock::now() : Clock::time_point{};
        const Marked marked{allocator.try_allocate(size, default_alignment), size, ++key_};
        if (timed) record(start, Clock::now());
        if (marked.block == nullptr) {
            ++run_->board->refusals;
        } else {
            marked.write();
        }
        return marked;
    }

    template <Allocator A>
    Marked allocate(A& allocator, std::size_t size) {
        const Marked marked = try_allocate(allocator, size);
        if (marked.block == nullptr) run_->fail(detail::last_refusal("stress", size, 16).what());
        return marked;
    }

    /// These two ignore a null block.
    void verify(const Marked& marked) const noexcept {
        run_->expect(marked.block == nullptr || marked.intact(), "a live block was overwritten");
    }
    template <Allocator A>
    void release(A& allocator, const Marked& marked) const noexcept {
        verify(marked);
        if (marked.block != nullptr)
            allocator.deallocate(marked.block, marked.size, default_alignment);
    }

private:
    void record(Clock::time_point start, Clock::time_point end) noexcept;
    void flush() noexcept;

    const Run* run_;
    std::mt19937_64 random_;
    std::uint64_t key_;
    std::uint64_t pending_ = 0;
    Clock::time_point next_flush_;
    std::array<std::uint32_t, Board::buckets> latencies_{};
};

/// Runs `body` on `count` threads, whose workers are numbered from `first`, and waits for them.
void on_workers(const Run& run, std::size_t count, const std::function<void(Worker&)>& body,
                std::uint64_t first = 0);

// The scenarios. Each returns when the board says stop.

void nested_scratch(const Run& run);
void frame_loop(const Run& run);
void pool_traffic(const Run& run);
void heap_traffic(const Run& run);
void thread_churn(const Run& run);
void tight_budget(const Run& run);
void drifting_sizes(const Run& run);
void shared_extent(const Run& run);
void channel_crashes(const Run& run);
void shared_crashes(const Run& run);

// These must fail: their allocators give a block twice, never return, and keep what is freed.

void broken_allocator(const Run& run);
void hanging_allocator(const Run& run);
void hoarding_allocator(const Run& run);

}  // namespace varena::stress
