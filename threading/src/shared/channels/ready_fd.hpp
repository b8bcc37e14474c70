#pragma once

#include <atomic>
#include <memory>

#include "shared/channels/channel.hpp"

namespace varena::detail::shared {

/// The descriptor that an event loop polls for a queue or a subscription.
///
/// It is an eventfd of this process. A thread sleeps on the channel's bell and sets it, and the
/// receiver that finds nothing more clears it. Both do so by the same step, under a mutex: make the
/// descriptor agree with the channel, and if that has nothing, ask for the next ring. So while the
/// descriptor is set, no sender makes a system call for it.
class ReadyFd {
public:
    /// What it stands for. Both calls come from any thread.
    class Source {
    public:
        /// It takes no lock.
        [[nodiscard]] virtual bool may_give_or_has_finished() noexcept = 0;

        /// What a receiver does each time it wakes. If it throws, the descriptor is set, so that
        /// the next receive throws too.
        virtual void look_for_the_dead() = 0;

    protected:
        ~Source() = default;
    };

    ReadyFd(Channel& channel, Source& source) noexcept : channel_(&channel), source_(&source) {}
    ReadyFd(const ReadyFd&) = delete;
    ReadyFd& operator=(const ReadyFd&) = delete;
    ~ReadyFd() { close(); }

    /// The first call in a process makes the descriptor and starts the thread. Throws
    /// `std::system_error`.
    int get();

    void after_receive(bool got_one) noexcept {
        if (watcher_.load() != nullptr) [[unlikely]]
            update(got_one);
    }

    /// No other call may be under way.
    void close() noexcept;

private:
    class Watcher;

    /// Null if there is none, or it is that of the parent process.
    [[nodiscard]] Watcher* own(Watcher* watcher) const noexcept;
    void update(bool got_one) noexcept;

    Channel* channel_;
    Source* source_;
    std::atomic<Watcher*> watcher_{nullptr};
};

}  // namespace varena::detail::shared
