// The scenarios on plain threads.

#include <mutex>
#include <thread>
#include <vector>

#include <varena/threading/concurrent_heap.hpp>
#include <varena/threading/concurrent_pool.hpp>
#include <varena/threading/scratch.hpp>

#include "harness.hpp"

namespace varena::stress {
namespace {

constexpr std::size_t pool_block = 64;
constexpr std::size_t most_in_batch = 600;

/// Threads leave batches of blocks here, and free those that others left.
template <Allocator A>
class Exchange {
public:
    static constexpr std::size_t slot_count = 16;

    Exchange(const Run& run, A& allocator, std::size_t most_size, bool may_refuse = false)
        : run_(&run), allocator_(&allocator), most_size_(most_size), may_refuse_(may_refuse) {}
    Exchange(const Exchange&) = delete;
    Exchange& operator=(const Exchange&) = delete;

    ~Exchange() {
        const Worker worker{*run_, 0};
        for (const Slot& slot : slots_) {
            for (const Marked& block : slot.batch) worker.release(*allocator_, block);
        }
        run_->expect(allocator_->stats().used == 0, "blocks count as used after all were freed");
    }

    void trade(Worker& worker) {
        std::vector<Marked> batch(worker.below(most_in_batch));
        for (Marked& block : batch) {
            const bool rare = worker.one_in(500);
            const std::size_t size =
                worker.size_up_to(rare ? most_size_ : std::min(most_size_, 2_KiB));
            block = may_refuse_ ? worker.try_allocate(*allocator_, size)
                                : worker.allocate(*allocator_, size);
            if (block.block == nullptr) break;
        }
        Slot& slot = slots_[worker.below(slot_count)];
        {
            const std::lock_guard guard{slot.mutex};
            batch.swap(slot.batch);
        }
        for (const Marked& block : batch) worker.release(*allocator_, block);
        if (worker.one_in(200)) allocator_->trim();
    }

    void trade_until_stopped() {
        on_workers(*run_, run_->threads, [&](Worker& worker) {
            while (run_->going()) trade(worker);
        });
    }

private:
    struct Slot {
        std::mutex mutex;
        std::vector<Marked> batch;
    };

    const Run* run_;
    A* allocator_;
    std::size_t most_size_;
    bool may_refuse_;
    std::array<Slot, slot_count> slots_;
};

/// No more than can be live, so that any refusal is a fault.
ConcurrentPoolOptions exact_pool(const Run& run) {
    return {.block_size = pool_block,
            .capacity = (run.threads + Exchange<ConcurrentPool>::slot_count) * most_in_batch};
}

void use_scratch(Worker& worker, ArenaService& service, std::size_t most_size) {
    Scratch scratch{service};
    std::array<Marked, 8> blocks;
    for (Marked& block : blocks) block = worker.try_allocate(scratch, worker.size_up_to(most_size));
    for (const Marked& block : blocks) worker.verify(block);
}

/// A heap with a fault: now and then it gives the same block again, or never returns.
class Faulty {
public:
    explicit Faulty(bool hangs) : hangs_(hangs) {}

    void* allocate(std::size_t size, std::size_t align) { return try_allocate(size, align); }
    void* try_allocate(std::size_t /*size*/, std::size_t /*align*/) noexcept {
        const std::size_t turn = ++turns_;
        while (hangs_ && turn > 1000) std::this_thread::sleep_for(std::chrono::seconds{1});
        if (turn % 1000 != 0) last_ = scratch_.try_allocate(pool_block);
        return last_;
    }
    static void deallocate(void* /*block*/, std::size_t /*size*/, std::size_t /*align*/) noexcept {}
    static void trim() noexcept {}
    static Stats stats() noexcept { return {}; }

private:
    Scratch scratch_;
    void* last_ = nullptr;
    std::size_t turns_ = 0;
    bool hangs_;
};

void trade_on_faulty(Run run, bool hangs) {
    run.threads = 1;
    Faulty allocator{hangs};
    Exchange{run, allocator, pool_block}.trade_until_stopped();
}

}  // namespace

void pool_traffic(const Run& run) {
    ConcurrentPool pool{exact_pool(run)};
    Exchange{run, pool, pool_block}.trade_until_stopped();
}

void heap_traffic(const Run& run) {
    ConcurrentHeap heap;
    Exchange{run, heap, 1_MiB}.trade_until_stopped();
}

void thread_churn(const Run& run) {
    ConcurrentPool pool{exact_pool(run)};
    ConcurrentHeap heap;
    Exchange on_pool{run, pool, pool_block};
    Exchange on_heap{run, heap, 4_KiB};
    on_workers(run, run.threads, [&](Worker& parent) {
        const auto short_life = [&](Worker& worker) {
            use_scratch(worker, default_service(), 64_KiB);
            on_pool.trade(worker);
            on_heap.trade(worker);
        };
        while (run.going()) on_workers(run, 1, short_life, parent.below(unlimited));
    });
}

void tight_budget(const Run& run) {
    constexpr std::size_t budget = 8_MiB;
    ArenaService service{{.budget = budget}};
    {
        ConcurrentPool pool{service, exact_pool(run)};
        ConcurrentHeap heap{service};
        Exchange on_pool{run, pool, pool_block, true};
        Exchange on_heap{run, heap, 256_KiB, true};
        on_workers(run, run.threads, [&](Worker& worker) {
            while (run.going()) {
                use_scratch(worker, service, 2_MiB);
                on_pool.trade(worker);
                on_heap.trade(worker);
                if (worker.one_in(8)) service.trim(worker.below(1_MiB));
                run.expect(service.stats().committed <= budget, "the budget was exceeded");
            }
        });
    }
    service.trim();
    run.expect(service.stats().committed == 0, "memory stays committed after all was freed");
    Worker worker{run, 0};
    Scratch scratch{service};
    worker.verify(worker.allocate(scratch, budget / 2));
}

void broken_allocator(const Run& run) { trade_on_faulty(run, false); }
void hanging_allocator(const Run& run) { trade_on_faulty(run, true); }

}  // namespace varena::stress
