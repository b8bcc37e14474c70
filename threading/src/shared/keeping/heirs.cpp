#include "shared/keeping/heirs.hpp"

#include <varena/vm/detail/os_process.hpp>

#include "shared/channels/users.hpp"
#include "shared/protocol/region_slots.hpp"

namespace varena::detail::shared {

bool Heirs::is_private(const Possession& possession) noexcept {
    const auto has_heir = [&] { return heirs_.upper_bound(possession.born) != heirs_.end(); };
    if (has_heir()) collect();
    return !is_inherited(possession) && !has_heir();
}

void Heirs::release(Possession possession) noexcept {
    if (is_inherited(possession)) {
        if (--inherited_ == 0) inherited_seats_.clear();
        return;
    }
    if (!heirs_.empty() && os::now() >= next_collection_) collect();
    free_or_defer({std::move(possession), forks_});
}

void Heirs::free_or_defer(Dropped dropped) noexcept {
    void* const block = dropped.possession.block;
    // A seat holds a whole region by itself.
    const auto needs_it = [&](const auto& heir) {
        return block != nullptr || heir.second.seat == 0;
    };
    const auto end = heirs_.upper_bound(dropped.died);
    const auto oldest = std::find_if(heirs_.upper_bound(dropped.possession.born), end, needs_it);
    if (oldest != end) {
        oldest->second.awaiting.push_back(std::move(dropped));
    } else {
        attachment_->deallocate(block, 0);
    }
}

bool Heirs::is_gone(const Heir& heir) const noexcept {
    const Image& image = attachment_->image();
    return heir.seat != 0 && (image.participant(heir.seat).transitions != heir.transitions ||
                              !is_alive(image, heir.seat));
}

void Heirs::collect() noexcept {
    next_collection_ = os::now() + Users::tick.count();
    for (auto each = heirs_.begin(); each != heirs_.end();) {
        const auto heir = each++;
        if (!is_gone(heir->second)) continue;
        const auto gone = heirs_.extract(heir);
        for (Dropped& dropped : gone.mapped().awaiting) free_or_defer(std::move(dropped));
    }
}

void Heirs::take_seat(Heir& heir, std::span<const RegionId> regions) {
    const Image& image = attachment_->image();
    for_child_ = add_participant(image, attachment_->names());
    if (for_child_.id == 0 || !for_child_.lock.pass_to_children()) {
        for_child_ = {};
        return;
    }
    for_child_.spare.reset();
    for (const RegionId region : regions)
        try_hold({image, attachment_->names(), for_child_.id}, region);
    heir.seat = for_child_.id;
    heir.transitions = image.participant(heir.seat).transitions;
}

bool Heirs::before_fork(std::span<const RegionId> regions) noexcept {
    collect();
    ++forks_;
    if (regions.empty()) return true;
    try {
        take_seat(heirs_[forks_], regions);
    } catch (const std::exception&) {
        return false;
    }
    return for_child_.id != 0;
}

void Heirs::after_fork_in_parent() noexcept { for_child_ = {}; }

void Heirs::after_fork_in_child(std::size_t possessions) noexcept {
    heirs_.clear();
    own_since_ = forks_;
    inherited_ = possessions;
    if (for_child_.id == 0) return;
    attachment_->image().participant(for_child_.id).pid = os::process_id();
    inherited_seats_.push_back(std::exchange(for_child_, {}).lock);
}

}  // namespace varena::detail::shared
