#include "shared/channels/channel.hpp"

#include <cstring>
#include <mutex>

#include <varena/threading/detail/shared/channels/sender.hpp>

#include "shared/protocol/kept_names.hpp"

namespace varena::detail::shared {

Channel::Channel(OpenedChannel opened, const char* who)
    : region_(std::move(opened.region)),
      attachment_(&RegionAccess::hold(region_).attachment()),
      who_(who),
      label_(std::move(opened.label)),
      header_(region_.root<ChannelHeader>()),
      view_(opened.geometry.view(region_.root<std::byte>())),
      slots_(view_),
      contents_(*attachment_, RegionAccess::hold(region_).region(), view_.slots, who),
      users_(attachment_->image(), opened.geometry.users(region_.root<std::byte>()),
             header_->checks),
      for_messages_(Bell{header_->readable}),
      for_room_(Bell{header_->writable}) {}

Channel::~Channel() {
    attachment_->drop_ended_recoverables();
    if (staging_in_ == attachment_->session()) attachment_->let_go(staging_);
}

void Channel::begin_use() {
    join();
    if (!is_closed()) return;
    recover_from_deaths();
    opened_finished_ = is_finished(stage());
}

void Channel::fail(SharedError error, const std::string& fact) const {
    throw std::system_error(error, "varena: " + label_ + " " + fact);
}

void Channel::wake_all() const noexcept {
    for_messages_.bell().ring_for_all();
    for_room_.bell().ring_for_all();
}

// A program that sends to a channel which an earlier run has finished would else do nothing, and
// say nothing.
bool Channel::refuses_sends() const {
    if (!is_closed()) [[likely]]
        return false;
    if (!opened_finished_) return true;
    fail(SharedError::closed,
         "was finished before it was opened; to start afresh, give open_or_create the option "
         "{.reopen = true}");
}

void Channel::enrol() {
    RegionAccess::hold(region_);
    owner_ = users_.enrol(attachment_->actor().id);
    enrolled_in_ = attachment_->session();
}

std::optional<Region> Channel::region_in(std::size_t slot) const {
    if (content_of(slots_[slot]) != Content::region) return std::nullopt;
    const Hold& hold = RegionAccess::hold(region_);
    return RegionAccess::arena_of(hold).find(KeptName{hold.region(), slot}.text());
}

void Channel::recover_from_deaths() noexcept {
    if (enrolled_in_.load() != attachment_->session()) return;
    users_.check(attachment_->actor().id, [this](Deaths& deaths) {
        recover(deaths);
        static_cast<void>(slots_.restore_hints());
        wake_all();
    });
}

void Channel::close() {
    begin_call();
    raise_to(view_.counters->closed, 1);
    wake_all();
}

void Channel::free_slot(std::size_t slot, Claim claim) noexcept {
    // The search for other claims must come after the change of state, which a store does not
    // ensure.
    claim == Claim::sure ? slots_.clear(slot, owner(), contents_)
                         : slots_.seize(slot, slots_.state(slot), owner(), contents_, claim);
    for_room_.bell().ring_for_one();
    if (is_closed()) for_messages_.bell().ring_for_all();
}

std::optional<std::size_t> Channel::try_claim_thoroughly() noexcept {
    if (const std::optional<std::size_t> slot = slots_.try_claim(owner())) [[likely]]
        return slot;
    // A stopped process may be hiding a slot. Looking at all takes under a hundredth of the time.
    const Moment now = os::now();
    if (now < next_restoring_.load()) return std::nullopt;
    next_restoring_ = now + slots_.size() / 256;
    return slots_.restore_hints() ? slots_.try_claim(owner()) : std::nullopt;
}

bool Channel::try_deliver_in(std::size_t slot, Parcel& parcel) {
    Undo abandon{[&] { free_slot(slot, Claim::doubtful); }};
    // Whoever finds the channel closed then looks at the slots, so one sees the other.
    if (is_closed()) return false;
    race_detector::coming_in(attachment_->image());
    contents_.put(slot, parcel);
    race_detector::going_out(attachment_->image());
    if (!try_enter(slot)) {
        contents_.give_back(slot, parcel);
        return false;
    }
    abandon.dismiss();
    if (slots_.size() > 2 * fetched_ahead) {
        const std::size_t ahead = slot + fetched_ahead;
        SlotOf<Word>& later = slots_[ahead < slots_.size() ? ahead : ahead - slots_.size()];
        prefetch_for_write(&later);
        prefetch_for_write(&later.bytes);
    }
    return true;
}

bool Channel::send(Parcel parcel, Timeout timeout) {
    bool sent = false;
    for_room_.until(timeout, [&] {
        join();
        if (refuses_sends()) return true;
        const std::optional<std::size_t> slot = try_claim();
        return sent = slot && try_deliver_in(*slot, parcel);
    });
    return sent;
}

bool Channel::send(const void* block, std::size_t size, Timeout timeout) {
    return send(contents_.parcel_of(block, size), timeout);
}

bool Channel::send(const Region& region, Root root, Timeout timeout) {
    return send(contents_.parcel_of(region, root), timeout);
}

RegionId Channel::staging_region() {
    if (staging_in_.load() == attachment_->session()) [[likely]]
        return staging_;
    const RegionId fresh = attachment_->begin_region(RegionKind::plain);
    std::unique_lock guard{staging_mutex_};
    if (staging_in_.load() == attachment_->session()) {  // Another thread was faster.
        guard.unlock();
        attachment_->let_go(fresh);
    } else {
        staging_ = fresh;
        staging_in_ = attachment_->session();
    }
    return staging_;
}

bool Channel::send_copy(std::span<const std::byte> bytes, Timeout timeout) {
    if (bytes.size() <= Contents::most_in_slot)
        return send({.size = bytes.size(), .bytes = bytes.data()}, timeout);
    join();
    if (refuses_sends()) return false;
    // Its size says which alignment a type of that size can have.
    const std::size_t align = std::min(natural_alignment(bytes.size()), 4_KiB);
    void* copy = attachment_->allocate(staging_region(), bytes.size(), align);
    if (copy == nullptr) raise_refusal(who_, bytes.size(), align);
    Undo free_copy{[&] { attachment_->deallocate(copy, bytes.size()); }};
    if (!send(std::memcpy(copy, bytes.data(), bytes.size()), bytes.size(), timeout)) return false;
    free_copy.dismiss();
    return true;
}

bool Sender::send(void* block, std::size_t size, Timeout timeout) {
    return channel_->send(block, size, timeout);
}
bool Sender::send_region(const Region& region, Root root, Timeout timeout) {
    return channel_->send(region, root, timeout);
}
bool Sender::send_copy(std::span<const std::byte> bytes, Timeout timeout) {
    return channel_->send_copy(bytes, timeout);
}
void Sender::close() { channel_->close(); }
std::size_t Sender::capacity() const noexcept { return channel_->view().capacity; }

bool Sender::closed() const {
    channel_->begin_call();
    return channel_->is_closed();
}

}  // namespace varena::detail::shared
