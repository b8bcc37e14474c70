#include "shared/format/channel_layout.hpp"

namespace varena::detail::shared {
namespace {

// So many senders can be stopped inside a topic's send before they hold up others.
constexpr std::size_t sender_slots = 64;

template <Object T>
std::span<T> table_at(std::byte* begin, std::size_t count) noexcept {
    return {reinterpret_cast<T*>(begin), count};
}

}  // namespace

bool ChannelIdentity::is_possible() const noexcept {
    const bool subscribers_fit =
        is_topic() ? max_subscribers - 1 < most_subscribers : max_subscribers == 0;
    return version - 1 < channel_version && kind >= ChannelKind::queue &&
           kind <= ChannelKind::topic_that_waits && capacity - 1 < most_messages &&
           subscribers_fit && rest_log_size <= capacity && has_summaries <= 1 &&
           history <= (is_topic() ? capacity : 0) && type_size <= max_type_size;
}

ChannelGeometry::ChannelGeometry(const ChannelIdentity& of, std::size_t max_participants) noexcept
    : identity(of),
      user_count(max_participants + 1),
      ring_size(std::bit_ceil(of.capacity + 1)),
      slot_count(of.capacity + (of.is_topic() ? sure_pins * of.max_subscribers +
                                                    spare_pins(of.capacity) + sender_slots
                                              : 0)),
      pin_words(align_up(divide_up(slot_count, 64), channel_alignment / sizeof(Word))) {
    std::size_t end = sizeof(ChannelHeader) + user_count * sizeof(Word);
    const auto table = [&](std::size_t bytes) {
        const std::size_t begin = align_up(end, channel_alignment);
        end = begin + bytes;
        return begin;
    };
    ring = table(ring_size * sizeof(Word));
    maybe_free = table(pin_words * sizeof(Word));
    subscribers = table(of.max_subscribers * sizeof(SubscriberOf<Word>));
    pins = table(of.max_subscribers * pin_words * sizeof(Word));
    slots = table(slot_count * sizeof(SlotOf<Word>));
    rest_log = table(of.rest_log_size * sizeof(Word));
    for (std::size_t words = divide_up(slot_count, 64); of.has_summaries != 0 && words > 16;)
        summary_words += words = divide_up(words, 64);
    summaries = table(summary_words * sizeof(Word));
    type = table(of.type_size);
    size = align_up(end, channel_alignment);
}

ChannelView<Word> ChannelGeometry::view(std::byte* block,
                                        std::atomic<bool>* damaged) const noexcept {
    return {
        .kind = identity.kind,
        .capacity = identity.capacity,
        .counters = &reinterpret_cast<ChannelHeader*>(block)->counters,
        .ring = table_at<Word>(block + ring, ring_size),
        .maybe_free = table_at<Word>(block + maybe_free, divide_up(slot_count, 64)),
        .slots = table_at<SlotOf<Word>>(block + slots, slot_count),
        .subscribers = table_at<SubscriberOf<Word>>(block + subscribers, identity.max_subscribers),
        .pins = table_at<Word>(block + pins, identity.max_subscribers * pin_words),
        .pin_words = pin_words,
        .rest_log = table_at<Word>(block + rest_log, identity.rest_log_size),
        .max_failures = identity.max_failures != 0 ? identity.max_failures : 3,
        .summaries = table_at<Word>(block + summaries, summary_words),
        .history = identity.history,
        .damaged = damaged};
}

UserTable ChannelGeometry::users(std::byte* block) const noexcept {
    return UserTable{table_at<Word>(block + sizeof(ChannelHeader), user_count)};
}

std::string_view ChannelGeometry::type_in(const std::byte* block) const noexcept {
    return {reinterpret_cast<const char*>(block + type), identity.type_size};
}

}  // namespace varena::detail::shared
