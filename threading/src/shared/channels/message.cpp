#include <exception>

#include "shared/channels/message_source.hpp"

namespace varena {

std::optional<Message> detail::shared::MessageSource::message(std::shared_ptr<MessageSource> source,
                                                              const Contents::Reading& reading,
                                                              const Receipt& receipt) noexcept {
    std::optional<Message> message{std::in_place};
    message->content_ = {reading.data, reading.size, reading.readable, source->session(), receipt};
    message->source_ = std::move(source);
    message->exceptions_ = std::uncaught_exceptions();
    if (reading.is_empty) message->note_read();
    return message;
}

Message::Message(Message&& other) noexcept
    : source_(std::move(other.source_)),
      content_(std::exchange(other.content_, {})),
      exceptions_(std::uncaught_exceptions()),
      read_(other.read_.load(std::memory_order_relaxed)) {}

Message& Message::operator=(Message&& other) noexcept {
    if (this != &other) end(plain_ending());
    detail::move_assign(*this, other);
    return *this;
}

Message::~Message() {
    if (source_ != nullptr) tell_source(unless_thrown(plain_ending()));
}

std::optional<Region> Message::region() const {
    note_read();
    return source_ != nullptr ? source_->region_in(content_.receipt.slot) : std::nullopt;
}

Message::Ending Message::unless_thrown(Ending ending) const noexcept {
    return std::uncaught_exceptions() > exceptions_ ? Ending::thrown : ending;
}

void Message::tell_source(Ending ending) const noexcept {
    if (source_->session() == content_.session) source_->end(content_.receipt, ending);
}

void Message::end(Ending ending) noexcept {
    if (source_ != nullptr) tell_source(ending);
    source_.reset();
    content_ = {.receipt = {.attempts = attempts()}};
}

void Message::reject(std::size_t size, std::size_t align) const {
    if (source_ == nullptr) {
        throw std::invalid_argument(
            "varena::Message: it holds nothing, because it has ended or was moved from");
    }
    if (size > content_.readable) {
        throw std::invalid_argument("varena::Message: it has " + std::to_string(content_.readable) +
                                    " bytes, but the type needs " + std::to_string(size));
    }
    throw std::invalid_argument("varena::Message: it is not aligned to " + std::to_string(align) +
                                ", as the type needs");
}

}  // namespace varena
