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

/// Right after a refusal: whether frees could lift it.
bool is_for_lack_of_room(const Channel& channel, std::size_t size) noexcept {
    return (last_limit() == Limit::capacity || last_limit() == Limit::file_system) &&
           size <= channel.attachment().image().identity().capacity;
}

/// On its way it frees what the dead hold in any of them.
bool may_any_channel_free_bytes(Channel& own) {
    bool any = own.may_free_bytes();
    for_each_channel(own.arena(), [&](Channel& each) {
        each.recover_from_deaths();
        any = any || each.may_free_bytes();
    });
    return any;
}

void* wait_for_bytes(Channel& channel, std::size_t size, std::size_t align,
                     const Timeout& timeout) {
    void* block = nullptr;
    const auto fits = [&] { return (block = try_stage(channel, size, align)) != nullptr; };
    Moment next_search = 0;
    Waiting waiting{Awaited::bytes, room_bell(channel.attachment().image()), channel.users()};
    waiting.until(timeout, [&] {
        if (fits()) return true;
        if (!is_for_lack_of_room(channel, size)) raise_refusal(channel.who(), size, align);
        if (channel.refuses_sends() || channel.drop_until(fits)) return true;
        if (os::now() < next_search) return false;
        const bool is_worth_waiting = may_any_channel_free_bytes(channel);
        next_search = os::now() + Users::tick.count();
        if (fits()) return true;
        if (!is_worth_waiting) raise_refusal(channel.who(), size, align);
        return false;
    });
    return block;
}

}  // namespace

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
