#include "shared/channels/ready_fd.hpp"

#include <mutex>
#include <thread>

#include <varena/core/detail/cancellation.hpp>
#include <varena/vm/detail/event_flag.hpp>
#include <varena/vm/detail/os_threads.hpp>

namespace varena::detail::shared {

class ReadyFd::Watcher {
public:
    /// A forked child never destroys the `inherited` one, whose thread it does not have.
    Watcher(Channel& channel, Source& source, const Watcher* inherited)
        : channel_(&channel),
          source_(&source),
          session_(channel.attachment().session()),
          inherited_(inherited) {
        update();
        os::without_signals(
            [&] { thread_ = std::jthread{[this](const std::stop_token& stop) { watch(stop); }}; });
    }

    [[nodiscard]] std::uint64_t session() const noexcept { return session_; }
    [[nodiscard]] int fd() const noexcept { return flag_.fd(); }

    /// Returns what was heard of the bell before the last look. With `renew` it sets the descriptor
    /// again if it is ready, for a loop that has found nothing and now waits for an edge.
    std::uint32_t update(bool renew = false) noexcept {
        const Bell& bell = channel_->for_messages().bell();
        const auto is_ready = [&] {
            return source_->may_give_or_has_finished() || channel_->is_damaged() || has_thrown_;
        };
        const std::lock_guard guard{mutex_};
        std::uint32_t heard = bell.peek();
        bool ready = is_ready();
        if (!ready) {
            heard = bell.listen(Bell::every_ring);
            ready = is_ready();
        }
        if (is_set_.exchange(ready) != ready || (ready && renew))
            ready ? flag_.set() : flag_.clear();
        return heard;
    }

private:
    void watch(const std::stop_token& stop) noexcept {
        const Waiting& waiting = channel_->for_messages();
        while (!stop.stop_requested()) {
            try {
                source_->look_for_the_dead();
            } catch (const std::exception&) {
                has_thrown_ = true;
            }
            const std::uint32_t heard = update();
            // While it is set, another process may become a holder unheard.
            const bool was_set = is_set_;
            waiting.bell().sleep(
                heard, !was_set && waiting.may_doze() ? Waiting::doze : Users::tick, stop);
            // It may then also have been woken in the place of a receiver.
            if (was_set && is_set_ && waiting.bell().peek() != heard) waiting.bell().ring_for_all();
        }
    }

    Channel* channel_;
    Source* source_;
    std::uint64_t session_;
    [[maybe_unused]] const Watcher* inherited_;  // So that no leak checker reports it.
    os::EventFlag flag_;
    std::mutex mutex_;
    std::atomic<bool> is_set_{false};
    std::atomic<bool> has_thrown_{false};
    std::jthread thread_;
};

ReadyFd::Watcher* ReadyFd::own(Watcher* watcher) const noexcept {
    return watcher != nullptr && watcher->session() == channel_->attachment().session() ? watcher
                                                                                        : nullptr;
}

int ReadyFd::get() {
    const NoCancellation uncancelled;
    channel_->join();
    Watcher* seen = watcher_;
    if (own(seen) == nullptr) {
        auto fresh = std::make_unique<Watcher>(*channel_, *source_, seen);
        if (watcher_.compare_exchange_strong(seen, fresh.get())) seen = fresh.release();
    }
    return seen->fd();
}

void ReadyFd::update(bool got_one) noexcept {
    if (Watcher* watcher = own(watcher_)) watcher->update(!got_one);
}

void ReadyFd::close() noexcept {
    if (own(watcher_) == nullptr) return;
    const NoCancellation uncancelled;
    delete watcher_.exchange(nullptr);
}

}  // namespace varena::detail::shared
