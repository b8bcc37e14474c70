#pragma once

#include <cstddef>
#include <iterator>
#include <memory>
#include <new>
#include <optional>
#include <type_traits>
#include <utility>

#include <varena/threading/message.hpp>
#include <varena/threading/timeout.hpp>

namespace varena::detail::shared {

/// The iterator of `for (Message& job : receiver)`. It has one message at a time. Advancing makes
/// that message done, unless it has just failed to be forwarded. An iterator that ends in any other
/// way gives it back.
template <Object Receiver>
class MessageLoop {
public:
    using value_type = Message;
    using difference_type = std::ptrdiff_t;

    explicit MessageLoop(Receiver& receiver, Timeout timeout = Timeout::never())
        : receiver_(&receiver),
          timeout_(std::move(timeout)),
          current_(receiver.receive(timeout_)) {}
    MessageLoop(MessageLoop&& other) noexcept = default;
    MessageLoop& operator=(MessageLoop&& other) noexcept {
        move_assign(*this, other);
        return *this;
    }
    ~MessageLoop() {
        if (current_) current_->end(current_->unless_thrown(Ending::left_loop));
    }

    Message& operator*() const noexcept { return *current_; }
    Message* operator->() const noexcept { return &*current_; }

    MessageLoop& operator++() {
        const bool is_refused = current_->use() == Message::Use::refused_by_a_channel;
        current_->end(is_refused ? Ending::unread : Ending::done);
        // In place, since an assignment would cost a tenth of a small message's time.
        std::destroy_at(&current_);
        Undo stay_empty{[this] { std::construct_at(&current_); }};
        ::new (&current_) std::optional<Message>(receiver_->receive(timeout_));
        stay_empty.dismiss();
        return *this;
    }
    void operator++(int) { ++*this; }

    bool operator==(std::default_sentinel_t /*end*/) const noexcept { return !current_; }

private:
    Receiver* receiver_;
    Timeout timeout_;
    mutable std::optional<Message> current_;
};
template <Object Receiver>
MessageLoop(Receiver&) -> MessageLoop<Receiver>;

/// What `until` gives. `Receiver` is a reference, unless it was a temporary.
template <class Receiver>
    requires Object<std::remove_reference_t<Receiver>>
class MessagesUntil {
public:
    MessagesUntil(Receiver receiver, Timeout timeout) noexcept
        : receiver_(std::forward<Receiver>(receiver)), timeout_(std::move(timeout)) {}

    [[nodiscard]] auto begin() { return MessageLoop{receiver_, timeout_}; }
    [[nodiscard]] static std::default_sentinel_t end() noexcept { return {}; }

private:
    Receiver receiver_;
    Timeout timeout_;
};

}  // namespace varena::detail::shared
