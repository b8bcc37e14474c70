#include "shared/channels/staging.hpp"

#include <cstring>

#include "shared/channels/channel_opening.hpp"
#include "shared/protocol/room.hpp"

namespace varena::detail::shared {
namespace {

void* try_stage(Channel& channel, std::size_t size, std::size_t align) {
    channel.join();
    Attachment& attachment = channel.attachment();
    return attachment.allocate(attachment.staging_region(), size, align);
}

/// Right after a refusal: whether frees could lift it. A channel itself takes at least one chunk.
bool is_for_lack_of_room(const Image& image, std::size_t size) noexcept {
    return (last_limit() == Limit::capacity || last_limit() == Limit::file_system) &&
           size <= image.identity().capacity - chunk_size;
}

/// Tells a sender in a full arena whether to go on waiting.
///
/// A block that another sender is still filling is in no channel. So it also counts if messages
/// have moved and bytes have been freed since the last look, and the outlook is only hopeless when
/// there has been no sign for the request's `patience`.
class Outlook {
public:
    Outlook(const SharedArena& arena, Channel* own) noexcept : arena_(arena), own_(own) {}

    /// About once in a tick. On its way it frees what the dead hold in any channel.
    void update() {
        const Moment now = os::now();
        if (now < next_look_) return;
        next_look_ = now + Users::tick.count() / 2;
        bool is_good = own_ != nullptr && own_->may_free_bytes();
        std::uint64_t sends = 0;
        for_each_channel(arena_, [&](Channel& each) {
            each.recover_from_deaths();
            is_good = is_good || each.may_free_bytes();
            sends += each.view().counters->tail;
        });
        const std::uint64_t room = RegionAccess::attachment(arena_)->image().hints().room | 1U;
        is_good = is_good || (room_ != 0 && room != room_ && sends != sends_);
        room_ = room;
        sends_ = sends;
        if (is_good) last_good_ = now;
        was_ever_good_ = was_ever_good_ || is_good;
    }

    [[nodiscard]] bool is_hopeless(std::chrono::milliseconds patience) const noexcept {
        return next_look_ > last_good_ + static_cast<Moment>(patience.count());
    }
    [[nodiscard]] bool was_ever_good() const noexcept { return was_ever_good_; }

private:
    SharedArena arena_;
    Channel* own_;
    Moment next_look_ = 0;
    Moment last_good_ = os::now();
    bool was_ever_good_ = false;
    std::uint64_t room_ = 0;
    std::uint64_t sends_ = 0;
};

void* wait_for_bytes(Channel& channel, std::size_t size, std::size_t align,
                     const Timeout& timeout) {
    const auto stage = [&] { return try_stage(channel, size, align); };
    return wait_for_bytes(channel.arena(), &channel, {size, align, stage}, timeout);
}

}  // namespace

void* wait_for_bytes(const SharedArena& arena, Channel* channel, const ByteRequest& request,
                     const Timeout& timeout) {
    const Image& image = RegionAccess::attachment(arena)->image();
    const char* who = channel != nullptr ? channel->who() : SharedArena::name;
    const auto give_up = [&] { raise_refusal(who, request.size, request.align); };
    void* block = nullptr;
    const auto fits = [&] { return (block = request.try_allocate()) != nullptr; };
    Outlook outlook{arena, channel};
    Waiting{room_bell(image), channel != nullptr ? &channel->users() : nullptr}.until(timeout, [&] {
        if (fits()) return true;
        if (!is_for_lack_of_room(image, request.size)) give_up();
        if (channel != nullptr && (channel->refuses_sends() || channel->drop_until(fits)))
            return true;
        outlook.update();
        if (fits()) return true;
        if (outlook.is_hopeless(request.patience)) give_up();
        return false;
    });
    const bool is_closed = channel != nullptr && channel->is_closed();
    if (block == nullptr && !outlook.was_ever_good() && !is_closed && !timeout.stop_requested())
        give_up();
    return block;
}

void* allocate_for_send(Channel& channel, std::size_t size, std::size_t align,
                        const Timeout& timeout) {
    if (timeout.stop_requested()) return nullptr;
    void* block = try_stage(channel, size, align);
    return block != nullptr ? block : wait_for_bytes(channel, size, align, timeout);
}

bool send_copy(Channel& channel, std::span<const std::byte> bytes, const Timeout& timeout) {
    const std::size_t size = bytes.size();
    if (size <= Contents::most_in_slot)
        return channel.send({.size = size, .bytes = bytes.data()}, timeout);
    channel.join();
    if (channel.refuses_sends() || timeout.stop_requested()) return false;
    std::optional<Deadline> deadline;
    void* copy = try_stage(channel, size, alignment_for_size(size));
    if (copy == nullptr) {
        deadline.emplace(timeout);
        copy = wait_for_bytes(channel, size, alignment_for_size(size), timeout);
        if (copy == nullptr) return false;
    }
    Undo free_copy{[&] { channel.attachment().deallocate(copy, size); }};
    const Parcel parcel = channel.contents().parcel_of(std::memcpy(copy, bytes.data(), size), size);
    if (!channel.send(parcel, deadline ? deadline->rest() : timeout)) return false;
    free_copy.dismiss();
    return true;
}

}  // namespace varena::detail::shared
