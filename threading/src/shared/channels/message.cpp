#include <exception>

#include "shared/channels/message_source.hpp"

namespace varena {

std::optional<Message> detail::shared::MessageSource::message(std::shared_ptr<MessageSource> source,
                                                              const Contents::Reading& reading,
                                                              std::size_t slot,
                                                              std::size_t attempts) noexcept {
    std::optional<Message> message{std::in_place};
    message->content_ = {reading.data, reading.size, reading.readable,
                         attempts,     slot,         source->session()};
    message->source_ = std::move(source);
    message->exceptions_ = std::uncaught_exceptions();
    return message;
}

Message::Message(Message&& other) noexcept
    : source_(std::move(other.source_)),
      content_(std::exchange(other.content_, {})),
      exceptions_(std::uncaught_exceptions()) {}

Message& Message::operator=(Message&& other) noexcept {
    if (this != &other) done();
    detail::move_assign(*this, other);
    return *this;
}

Message::~Message() {
    if (source_ != nullptr) end(std::uncaught_exceptions() > exceptions_);
}

std::optional<Region> Message::region() const {
    return source_ != nullptr ? source_->region_in(content_.slot) : std::nullopt;
}

void Message::end(bool again) noexcept {
    if (source_ != nullptr && source_->session() == content_.session) {
        again ? source_->retry(content_.slot, content_.attempts) : source_->finish(content_.slot);
    }
    source_.reset();
    content_ = {.attempts = content_.attempts};
}

void Message::reject(std::size_t size, std::size_t align) const {
    if (source_ == nullptr) {
        throw std::invalid_argument(
            "varena::Message: it holds nothing, because it is done, was retried or was moved from");
    }
    if (size > content_.readable) {
        throw std::invalid_argument("varena::Message: it has " + std::to_string(content_.readable) +
                                    " bytes, but the type needs " + std::to_string(size));
    }
    throw std::invalid_argument("varena::Message: it is not aligned to " + std::to_string(align) +
                                ", as the type needs");
}

}  // namespace varena
