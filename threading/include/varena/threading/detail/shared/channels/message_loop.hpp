#pragma once

#include <cstddef>
#include <iterator>
#include <memory>
#include <new>
#include <optional>
#include <utility>

#include <varena/threading/message.hpp>

namespace varena::detail::shared {

/// The iterator of `for (Message& job : receiver)`. It has one message at a time. Advancing makes
/// that message done, and an iterator that ends in any other way gives it back.
template <Object Receiver>
class MessageLoop {
public:
    using value_type = Message;
    using difference_type = std::ptrdiff_t;

    explicit MessageLoop(Receiver& receiver) : receiver_(&receiver), current_(receiver.receive()) {}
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
        current_->done();
        // In place, since an assignment would cost a tenth of a small message's time.
        std::destroy_at(&current_);
        Undo stay_empty{[this] { std::construct_at(&current_); }};
        ::new (&current_) std::optional<Message>(receiver_->receive());
        stay_empty.dismiss();
        return *this;
    }
    void operator++(int) { ++*this; }

    bool operator==(std::default_sentinel_t /*end*/) const noexcept { return !current_; }

private:
    Receiver* receiver_;
    mutable std::optional<Message> current_;
};

}  // namespace varena::detail::shared
