#pragma once

#include <varena/threading/message.hpp>

#include "shared/channels/contents.hpp"

namespace varena::detail::shared {

/// A queue or a subscriber, as its messages see it.
class MessageSource {
public:
    /// Differs in a forked child from that in which a message was received.
    [[nodiscard]] virtual std::uint64_t session() const noexcept = 0;

    [[nodiscard]] virtual std::optional<Region> region_in(std::size_t slot) const = 0;
    virtual void end(const Receipt& receipt, Ending ending) noexcept = 0;

    static std::optional<Message> message(std::shared_ptr<MessageSource> source,
                                          const Contents::Reading& reading,
                                          const Receipt& receipt) noexcept;

protected:
    ~MessageSource() = default;
};

}  // namespace varena::detail::shared
