#include <cstring>
#include <exception>

#include "shared/channels/message_source.hpp"
#include "shared/channels/staging.hpp"

namespace varena {

using namespace detail::shared;

namespace {

constexpr const char* holds_nothing = "it holds nothing, because it has ended or was moved from";

[[noreturn]] void reject_message(const std::string& cause) {
    throw std::invalid_argument("varena::Message: " + cause);
}

}  // namespace

std::optional<Message> MessageSource::message(std::shared_ptr<MessageSource> source,
                                              const Receipt& receipt) noexcept {
    const Contents::Reading reading = source->channel().contents().read(receipt.slot);
    std::optional<Message> message{std::in_place};
    message->content_ = {reading.data, reading.size, reading.readable, source->session(), receipt};
    message->source_ = std::move(source);
    message->exceptions_ = std::uncaught_exceptions();
    if (reading.is_empty) message->note(Message::Use::read);
    return message;
}

MessageSource::Job MessageSource::job_in(const Message& message, const Image& image) {
    if (message.source_ == nullptr) reject_message(holds_nothing);
    const Channel& channel = message.source_->channel();
    if (message.source_->session() != message.content_.session)
        reject_message("this forked child inherited it, and it is the parent's");
    if (channel.view().kind != ChannelKind::queue)
        reject_message("it belongs to all subscribers of " + channel.label() + "; copy its bytes");
    if (!channel.attachment().image().is_same_arena(image)) {
        reject_message("it is from " + channel.label() + ", and cannot move to " +
                       image.file().label() + "; copy its bytes");
    }
    return {&channel, message.content_.receipt.slot};
}

Message::Message(Message&& other) noexcept
    : source_(std::move(other.source_)),
      content_(std::exchange(other.content_, {})),
      exceptions_(std::uncaught_exceptions()),
      use_(other.use()) {}

Message& Message::operator=(Message&& other) noexcept {
    if (this != &other) end(plain_ending());
    detail::move_assign(*this, other);
    return *this;
}

Message::~Message() {
    if (source_ != nullptr) tell_source(unless_thrown(plain_ending()));
}

std::optional<Region> Message::region() const {
    note(Use::read);
    return source_ != nullptr ? source_->channel().region_in(content_.receipt.slot) : std::nullopt;
}

void* Message::take(Region& region) {
    const Hold& hold = RegionAccess::hold(region);
    hold.attachment().expect_writable();
    const Image& image = hold.attachment().image();
    const auto [queue, slot] = MessageSource::job_in(*this, image);
    if (is_channel(hold.region().incarnation)) reject_message("the region is that of a channel");
    if (content_of(queue->slots()[slot]) == Content::region)
        reject_message("it is a whole region, which region() keeps");
    const Parcel parcel = queue->contents().parcel_in(slot);
    void* block = image.data() + parcel.place;
    if (parcel.content == Content::block) {
        queue->contents().hand_over(parcel, hold.region());
    } else {
        block = region.allocate(parcel.size, alignment_for_size(parcel.size));
        std::memcpy(block, parcel.bytes, parcel.size);
    }
    done();
    return block;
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
    if (source_ == nullptr) reject_message(holds_nothing);
    if (size > content_.readable) {
        reject_message("it has " + std::to_string(content_.readable) +
                       " bytes, but the type needs " + std::to_string(size));
    }
    reject_message("it is not aligned to " + std::to_string(align) + ", as the type needs");
}

}  // namespace varena
