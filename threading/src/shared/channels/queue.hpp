#pragma once

#include "shared/channels/message_source.hpp"
#include "shared/channels/queue_protocol.hpp"
#include "shared/channels/ready_fd.hpp"
#include "shared/channels/unread_watch.hpp"

namespace varena::detail::shared {

/// One use of a queue by one opening. It waits, wakes and reports around `QueueProtocol`.
class Queue final : public Channel, public MessageSource, ReadyFd::Source {
public:
    explicit Queue(OpenedChannel opened);

    std::optional<Receipt> receive(const Timeout& timeout);
    std::optional<Receipt> try_receive_set_aside();

    /// Where the messages from `try_receive_set_aside` end.
    [[nodiscard]] MessageSource& set_aside_source() noexcept { return set_aside_source_; }

    [[nodiscard]] std::size_t waiting();
    [[nodiscard]] std::size_t count_set_aside();
    [[nodiscard]] int ready_fd() { return ready_fd_.get(); }

    [[nodiscard]] Stage stage() noexcept override;
    [[nodiscard]] bool may_free_bytes() noexcept override;
    void end(const Receipt& receipt, Ending ending) noexcept override;

private:
    class SetAsideSource final : public MessageSource {
    public:
        explicit SetAsideSource(Queue& queue) noexcept : MessageSource(&queue), queue_(&queue) {}

        void end(const Receipt& receipt, Ending ending) noexcept override {
            queue_->end_set_aside(receipt, ending);
        }

    private:
        Queue* queue_;
    };

    std::optional<std::size_t> try_claim() override;
    bool try_enter(std::size_t slot) noexcept override;
    bool recover(Deaths& deaths) noexcept override;
    [[nodiscard]] bool may_give_or_has_finished() noexcept override;
    void look_for_the_dead() override { begin_call(); }

    /// For when the hints lead to no slot. Now and then it looks at some slots without them.
    std::optional<std::size_t> try_claim_unhinted() noexcept;

    std::optional<Receipt> try_take();
    Receipt receipt_for(std::size_t slot, Moment now) noexcept;
    [[nodiscard]] bool is_held_by_this_thread() noexcept;
    bool begin_ending(const Receipt& receipt, Ending ending) noexcept;
    void end_set_aside(const Receipt& receipt, Ending ending) noexcept;
    void catch_up_set_aside();
    void report_set_aside(Ending ending) const noexcept;

    QueueProtocol<Word> protocol_{view()};
    SetAsideSource set_aside_source_{*this};
    UnreadWatch unread_watch_{view().counters->unread_run};
    std::atomic<Moment> next_restoring_{0};
    std::atomic<std::size_t> restorings_{0};

    // For `any_slot`.
    std::atomic<std::size_t> last_of_this_thread_{0};
    std::atomic<std::size_t> last_with_bytes_{0};
    std::atomic<std::size_t> last_unfinished_{0};
    std::atomic<std::size_t> last_not_set_aside_{0};

    // A slot is set aside before that is announced. Whoever was told of the slots' states, here or
    // before this use began, must find those messages, so the next look at `set_aside_` scans.
    std::atomic<bool> log_may_lag_{true};

    ForkSafeMutex resting_mutex_;
    Resting<Word> returned_{view(), SlotState::returned};
    Resting<Word> set_aside_{view(), SlotState::set_aside};

    ReadyFd ready_fd_{*this, *this};  // Last, so that its thread ends first.
};

}  // namespace varena::detail::shared
