#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>

#include <varena/core/detail/address.hpp>
#include <varena/threading/detail/shared/lifetime_bound.hpp>
#include <varena/threading/region.hpp>

namespace varena {

namespace detail::shared {

class MessageSource;
class Sender;
template <Object Receiver>
class MessageLoop;

/// How a `Message` ended. Its queue or subscription decides what follows from that.
enum class Ending : unsigned char {
    done,
    retried,
    failed,
    set_aside,
    unread,     ///< It was destroyed or assigned over, and nobody had read it.
    thrown,     ///< An exception destroyed it.
    left_loop,  ///< The loop that had it was left by `break`, `return` or a cancellation.
};

/// What a message hands back to its source when it ends.
struct Receipt {
    std::size_t slot = 0;
    std::size_t attempts = 0;
    std::uint64_t unread_mark = 0;  ///< See `UnreadWatch`.
};

}  // namespace detail::shared

/// One message of a `SharedQueue` or a `Subscription`, read in place. Without `done`, `retry` or
/// `fail`, its destructor or an assignment ends it:
///
/// - If an exception destroys it, it is retried.
/// - If it is empty, or `as`, `bytes` or `region` was called, also before a move, it is done.
/// - Otherwise it goes back to its place in its queue, with `attempts()` as it was. A thread that
///   lets that happen to one message three times running has forgotten `done()`, which is misuse.
///   A subscription's message is done even if it was not read.
///
/// It keeps its channel and its arena open. In a forked child, an inherited one is inert: it can be
/// read while the parent has it, and ending it changes nothing.
class Message {
public:
    /// Holds nothing, as one does that has ended or was moved from.
    Message() noexcept = default;

    Message(Message&& other) noexcept;
    Message& operator=(Message&& other) noexcept;
    ~Message();

    /// Empty if a region was sent.
    [[nodiscard]] std::span<const std::byte> bytes() const noexcept VARENA_DETAIL_LIFETIME_BOUND {
        note(Use::read);
        return {content_.data, content_.size};
    }

    /// The bytes, or the region's root. Throws `std::invalid_argument` if a `T` does not fit there,
    /// or is larger than the class that was sent as the root.
    template <detail::Object T>
    [[nodiscard]] const T* as() const VARENA_DETAIL_LIFETIME_BOUND {
        note(Use::read);
        if (sizeof(T) > content_.readable || detail::address_of(content_.data) % alignof(T) != 0)
            [[unlikely]]
            reject(sizeof(T), alignof(T));
        return reinterpret_cast<const T*>(content_.data);
    }

    /// The region that was sent, with its root, to keep or to send on. Nothing for another message.
    [[nodiscard]] std::optional<Region> region() const;

    /// Finishes a queue's message, and keeps its bytes as a block of `region`. Only a message of up
    /// to 64 bytes from `send_copy` is copied. Throws `std::invalid_argument` for a subscription's
    /// message, a whole region, or a region of another arena, and then nothing has changed.
    [[nodiscard]] void* take(Region& region);

    /// 1 the first time, and one more after each retry and each failure.
    [[nodiscard]] std::size_t attempts() const noexcept { return content_.receipt.attempts; }

    /// Gives it up for good. Its memory must not be read any more.
    void done() noexcept { end(Ending::done); }

    /// Puts it at the end of its queue, or at the front of its subscription. It never waits, and is
    /// no failure.
    void retry() noexcept { end(Ending::retried); }

    /// Ends it as the death of this process would. It goes back to its place in its queue, or is
    /// set aside after `max_failures`. A subscription's message is gone.
    void fail() noexcept { end(Ending::failed); }

    /// As its last failure would, for a message that can never work.
    void set_aside() noexcept { end(Ending::set_aside); }

private:
    friend detail::shared::MessageSource;
    friend detail::shared::Sender;
    template <detail::Object Receiver>
    friend class detail::shared::MessageLoop;
    using Ending = detail::shared::Ending;

    struct Held {
        const std::byte* data = nullptr;
        std::size_t size = 0;
        std::size_t readable = 0;
        std::uint64_t session = 0;
        detail::shared::Receipt receipt;
    };

    /// What was last done with it.
    enum class Use : unsigned char { none, read, refused_by_a_channel };

    // Relaxed: several threads may read one message, and whoever ends it must have joined them.
    [[nodiscard]] Use use() const noexcept { return use_.load(std::memory_order_relaxed); }
    void note(Use latest) const noexcept {
        if (use() != latest) use_.store(latest, std::memory_order_relaxed);
    }
    [[nodiscard]] Ending plain_ending() const noexcept {
        return use() == Use::read ? Ending::done : Ending::unread;
    }

    [[noreturn]] void reject(std::size_t size, std::size_t align) const;
    void end(Ending ending) noexcept;
    void tell_source(Ending ending) const noexcept;
    [[nodiscard]] Ending unless_thrown(Ending ending) const noexcept;

    std::shared_ptr<detail::shared::MessageSource> source_;
    Held content_;
    int exceptions_ = 0;  // Those in flight when this object got the message.
    mutable std::atomic<Use> use_{Use::none};
};

}  // namespace varena
