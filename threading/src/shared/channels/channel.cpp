#include "shared/channels/channel.hpp"

#include "shared/protocol/kept_names.hpp"

namespace varena::detail::shared {

Channel::Channel(OpenedChannel opened, const char* who)
    : region_(std::move(opened.region)),
      attachment_(&RegionAccess::hold(region_).attachment()),
      who_(who),
      label_(std::move(opened.label)),
      type_(opened.geometry.type_in(region_.root<std::byte>())),
      header_(region_.root<ChannelHeader>()),
      view_(opened.geometry.view(region_.root<std::byte>(), &damaged_)),
      slots_(view_),
      contents_(*attachment_, RegionAccess::hold(region_).region(), slots_, who),
      users_(attachment_->image(), opened.geometry.users(region_.root<std::byte>()), *header_),
      for_messages_(Awaited::message, Bell{header_->readable}, users_, view_),
      for_room_(Awaited::room, Bell{header_->writable}, users_, view_) {}

Channel::~Channel() { attachment_->remove_recoverable(*this); }

SharedArena Channel::arena() const { return RegionAccess::arena_of(RegionAccess::hold(region_)); }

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
         "{.reopen = true} in the program that starts the run");
}

void Channel::enrol() {
    RegionAccess::hold(region_);
    users_.enrol(attachment_->actor().id);
    enrolled_in_ = attachment_->session();
}

std::optional<Region> Channel::region_in(std::size_t slot) const {
    if (content_of(slots_[slot]) != Content::region) return std::nullopt;
    return arena().find(KeptName{RegionAccess::hold(region_).region(), slot}.text());
}

void Channel::recover_from_deaths() noexcept {
    if (enrolled_in_.load() != attachment_->session()) return;
    users_.check([this](Deaths& deaths) {
        const bool whole = recover(deaths);
        static_cast<void>(slots_.restore_hints(0, slots_.size()));
        if (whole) wake_all();
        return whole;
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

bool Channel::try_deliver(Parcel& parcel) {
    const auto sending = users_.during(UserState::busy);
    const std::optional<std::size_t> slot = try_claim();
    if (!slot) return false;
    Undo abandon{[&] { free_slot(*slot, Claim::doubtful); }};
    // Whoever finds the channel closed then looks for senders, so one sees the other.
    if (is_closed()) return false;
    race_detector::coming_in(attachment_->image());
    contents_.put(*slot, parcel);
    race_detector::going_out(attachment_->image());
    if (!try_enter(*slot)) {
        contents_.give_back(*slot, parcel);
        return false;
    }
    abandon.dismiss();
    if (slots_.size() > 2 * fetched_ahead) {
        const std::size_t ahead = *slot + fetched_ahead;
        SlotOf<Word>& later = slots_[ahead < slots_.size() ? ahead : ahead - slots_.size()];
        prefetch_for_write(&later);
        prefetch_for_write(&later.bytes);
    }
    return true;
}

bool Channel::send(Parcel parcel, const Timeout& timeout) {
    bool sent = false;
    for_room_.until(timeout, [&] {
        join();
        if (refuses_sends()) return true;
        sent = try_deliver(parcel);
        if (is_closed())
            for_messages_.bell().ring_for_all();  // Receivers wait for the last sender.
        if (!sent) expect_sound();
        return sent;
    });
    return sent;
}

}  // namespace varena::detail::shared
