#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>

#include <varena/core/detail/address.hpp>
#include <varena/threading/region.hpp>

namespace varena {

namespace detail::shared {
class MessageSource;
}

/// One message of a `SharedQueue` or a `Subscription`, read in place. It is this object's until it
/// is done, which the destructor sees to. If an exception destroys it, it is retried instead.
///
/// It keeps its channel and its arena open. In a forked child, an inherited one is inert: it can be
/// read while the parent has it, and ending it changes nothing.
class Message {
public:
    /// Holds nothing, as one does that is done, retried or moved from.
    Message() noexcept = default;

    Message(Message&& other) noexcept;

    /// The message that this held is done.
    Message& operator=(Message&& other) noexcept;
    ~Message();

    /// Empty if a region was sent.
    [[nodiscard]] std::span<const std::byte> bytes() const noexcept {
        return {content_.data, content_.size};
    }

    /// The bytes, or the region's root. Throws `std::invalid_argument` if a `T` does not fit there.
    template <detail::Object T>
    [[nodiscard]] const T* as() const {
        if (sizeof(T) > content_.readable || detail::address_of(content_.data) % alignof(T) != 0)
            [[unlikely]]
            reject(sizeof(T), alignof(T));
        return reinterpret_cast<const T*>(content_.data);
    }

    /// The region that was sent, with its root, to keep or to send on. Nothing for another message.
    [[nodiscard]] std::optional<Region> region() const;

    /// 1 the first time, and more after each retry, and each death of a receiver that had it.
    [[nodiscard]] std::size_t attempts() const noexcept { return content_.attempts; }

    /// Gives it up for good. Its memory must not be read any more.
    void done() noexcept { end(false); }

    /// Puts it at the end of its queue, or at the front of its subscription. It never waits.
    void retry() noexcept { end(true); }

private:
    friend detail::shared::MessageSource;

    struct Content {
        const std::byte* data = nullptr;
        std::size_t size = 0;
        std::size_t readable = 0;
        std::size_t attempts = 0;
        std::size_t slot = 0;
        std::uint64_t session = 0;
    };

    [[noreturn]] void reject(std::size_t size, std::size_t align) const;
    void end(bool again) noexcept;

    std::shared_ptr<detail::shared::MessageSource> source_;
    Content content_;
    int exceptions_ = 0;  // Those in flight when this object got the message.
};

}  // namespace varena
