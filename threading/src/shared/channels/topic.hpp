#pragma once

#include "shared/channels/channel.hpp"
#include "shared/channels/topic_protocol.hpp"

namespace varena::detail::shared {

/// One use of a topic by one opening. It waits and wakes around the senders' side of
/// `TopicProtocol`, and `Subscriber` does so for the other.
class Topic final : public Channel {
public:
    explicit Topic(OpenedChannel opened);

    [[nodiscard]] const TopicProtocol<Word>& protocol() const noexcept { return protocol_; }

    /// Whether no message can come any more.
    [[nodiscard]] bool has_ended() const noexcept;

    [[nodiscard]] Stage stage() noexcept override;
    [[nodiscard]] bool may_free_bytes() noexcept override;
    bool drop_until(const std::function<bool()>& suffices) override;

private:
    std::optional<std::size_t> try_claim() override;
    bool try_enter(std::size_t slot) noexcept override;
    bool recover(Deaths& deaths) noexcept override;

    template <std::predicate<std::uint64_t&> Action>
    bool with_known_floor(Action action) noexcept;

    TopicProtocol<Word> protocol_{view()};
    std::atomic<std::uint64_t> known_floor_{0};
    std::atomic<std::size_t> last_with_bytes_{0};  // For `any_slot`.
};

/// The pins that subscribers have beyond their `sure_pins`.
std::size_t count_spare_pins_used(const TopicProtocol<Word>& protocol) noexcept;

}  // namespace varena::detail::shared
