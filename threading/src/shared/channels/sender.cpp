#include <varena/threading/detail/shared/channels/sender.hpp>

#include "shared/channels/message_source.hpp"
#include "shared/channels/staging.hpp"

namespace varena::detail::shared {

bool Sender::send(void* block, std::size_t size, const Timeout& timeout) {
    return channel_->send(channel_->contents().parcel_of(block, size), timeout);
}

bool Sender::send_region(const Region& region, Root root, const Timeout& timeout) {
    return channel_->send(channel_->contents().parcel_of(region, root), timeout);
}

bool Sender::send(Message&& message, const Timeout& timeout) {
    const auto [queue, slot] = MessageSource::job_in(message, channel_->attachment().image());
    message.note(Message::Use::refused_by_a_channel);  // Until it is sent, or read again.
    const std::optional<Region> region = queue->region_in(slot);
    const bool sent = region ? send_region(*region, RegionAccess::root(*region), timeout)
                             : channel_->send(queue->contents().parcel_in(slot), timeout);
    if (sent) message.done();
    return sent;
}

bool Sender::send_copy(std::span<const std::byte> bytes, const Timeout& timeout) {
    return shared::send_copy(*channel_, bytes, timeout);
}

void* Sender::allocate(std::size_t size, const Timeout& timeout) {
    return allocate_for_send(*channel_, size, alignment_for_size(size), timeout);
}

void Sender::close() { channel_->close(); }

bool Sender::closed() const {
    channel_->begin_call();
    return channel_->is_closed();
}

std::size_t Sender::capacity() const noexcept { return channel_->view().capacity; }
std::string Sender::type() const { return std::string{channel_->type()}; }

}  // namespace varena::detail::shared
