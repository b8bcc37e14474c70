#include <algorithm>
#include <chrono>
#include <condition_variable>
#include <mutex>
#include <thread>

#include <varena/core/detail/cancellation.hpp>
#include <varena/threading/detail/service/service_access.hpp>
#include <varena/threading/idle_trimmer.hpp>
#include <varena/vm/detail/os_process.hpp>
#include <varena/vm/detail/os_threads.hpp>

namespace varena {

struct IdleTrimmer::Worker {
    void run(detail::Decay& decay) {
        constexpr detail::Moment longest_sleep = 3'600'000;
        for (bool stop = false; !stop;) {
            const detail::Moment now = detail::os::now();
            const detail::Moment next = std::clamp(decay.advance(now), now, now + longest_sleep);
            std::unique_lock guard{mutex};
            stop = woken.wait_for(guard, std::chrono::milliseconds(next - now),
                                  [&] { return stopping; });
        }
    }

    std::uint32_t process = detail::os::process_id();
    std::mutex mutex;
    std::condition_variable woken;
    bool stopping = false;
    std::thread thread;
};

IdleTrimmer::IdleTrimmer(ArenaService& service) {
    auto worker = std::make_unique<Worker>();
    detail::os::without_signals([&] {
        worker->thread = std::thread{&Worker::run, worker.get(),
                                     std::ref(detail::ServiceAccess{service}.decay())};
    });
    worker_.reset(worker.release());
}

void IdleTrimmer::Stop::operator()(Worker* worker) const noexcept {
    // A forked child has no such thread, and would wait for it for ever.
    if (worker->process != detail::os::process_id()) return;
    {
        const std::lock_guard guard{worker->mutex};
        worker->stopping = true;
    }
    worker->woken.notify_one();
    const detail::NoCancellation uncancelled;
    worker->thread.join();
    delete worker;
}

}  // namespace varena
