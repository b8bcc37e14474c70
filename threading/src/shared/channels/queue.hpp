#pragma once

#include "shared/channels/channel.hpp"
#include "shared/channels/message_source.hpp"
#include "shared/channels/queue_protocol.hpp"
#include "shared/channels/unread_watch.hpp"

namespace varena::detail::shared {

/// One use of a queue by one opening. It waits, wakes and reports around `QueueProtocol`.
class Queue final : public Channel, public MessageSource {
public:
    explicit Queue(OpenedChannel opened);

    std::optional<Receipt> receive(Timeout timeout);
    std::optional<Receipt> try_receive_set_aside();

    /// Where the messages from `try_receive_set_aside` end.
    [[nodiscard]] MessageSource& set_aside_source() noexcept { return set_aside_source_; }

    [[nodiscard]] std::size_t waiting();
    [[nodiscard]] std::size_t count_set_aside();
    [[nodiscard]] Stage stage() noexcept override;

    [[nodiscard]] std::uint64_t session() const noexcept override { return attachment().session(); }
    [[nodiscard]] std::optional<Region> region_in(std::size_t slot) const override {
        return Channel::region_in(slot);
    }
    void end(const Receipt& receipt, Ending ending) noexcept override;

private:
    class SetAsideSource final : public MessageSource {
    public:
        explicit SetAsideSource(Queue& queue) noexcept : queue_(&queue) {}

        [[nodiscard]] std::uint64_t session() const noexcept override { return queue_->session(); }
        [[nodiscard]] std::optional<Region> region_in(std::size_t slot) const override {
            return queue_->region_in(slot);
        }
        void end(const Receipt& receipt, Ending ending) noexcept override {
            queue_->end_set_aside(receipt, ending);
        }

    private:
        Queue* queue_;
    };

    std::optional<std::size_t> try_claim() override;
    bool try_enter(std::size_t slot) noexcept override;
    void recover(Deaths& deaths) noexcept override;

    std::optional<std::size_t> try_take(Owner self);
    Receipt receipt_for(std::size_t slot) noexcept;
    bool begin_ending(const Receipt& receipt, Ending ending) noexcept;
    void end_set_aside(const Receipt& receipt, Ending ending) noexcept;
    void catch_up_set_aside();
    void report_set_aside() const noexcept;

    /// Whether any slot is such. The search goes round from `last`, where it ended before.
    template <std::predicate<const SlotOf<Word>&> Such>
    bool any_slot(std::atomic<std::size_t>& last, Such such) const noexcept;

    QueueProtocol<Word> protocol_{view()};
    SetAsideSource set_aside_source_{*this};
    UnreadWatch unread_watch_{view().counters->unread_run};
    std::atomic<std::size_t> last_unfinished_{0};
    std::atomic<std::size_t> last_not_set_aside_{0};

    // A slot is set aside before that is announced. Whoever was told of the slots' states, here or
    // before this use began, must find those messages, so the next look at `set_aside_` scans.
    std::atomic<bool> log_may_lag_{true};

    ForkSafeMutex resting_mutex_;
    Resting<Word> returned_{view(), SlotState::returned};
    Resting<Word> set_aside_{view(), SlotState::set_aside};
};

}  // namespace varena::detail::shared
