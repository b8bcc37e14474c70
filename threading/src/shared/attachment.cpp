#include "shared/attachment.hpp"

#include <cerrno>
#include <mutex>

#include <varena/threading/shared_arena.hpp>
#include <varena/vm/detail/shared_names.hpp>

#include "shared/hold.hpp"
#include "shared/protocol/kept_names.hpp"
#include "shared/protocol/region_slots.hpp"
#include "shared/protocol/room.hpp"

namespace varena::detail::shared {

void Attachment::prepare() {
    if (local_.data() == nullptr) raise_refusal(SharedArena::name);
    const os::SharedFile& file = image_.file();
    if (chunk_size % os::page_size() != 0)
        file.fail_for_lack_of("pages of at most 64 KiB", "use", ENOTSUP);
    if (!local_.wipe_on_fork()) file.fail_for_lack_of("MADV_WIPEONFORK", "use", errno);
    expect_locks(file);
    file.expect_allocation();
    if (rows_.make(0) == nullptr) raise_refusal(SharedArena::name);
    SharedMapping::owner_of(image_.base()) = this;
    file.descriptor().note_mapping({image_.base(), image_.geometry().file_size});
}

Attachment::~Attachment() {
    if (sessions_ == 0) return;
    // A forked child that has never joined may still be the last user.
    if (session() != 0) {
        if (local_[0].staging != 0) let_go(unpack_region(local_[0].staging));
        rows_.for_each([&](std::size_t thread, Row& row) {
            if (local_[0].has_row[thread]) flush(row);
        });
        flush(local_[0].common_row);
        remove_participant(image_, std::move(local_[0].membership));
    }
    try {
        if (!close_if_unused(image_)) return;
        if (name_.empty()) name_ = find_name(image_.file());
        if (!name_.empty()) unlink(image_.file(), name_);
    } catch (const std::exception&) {
        return;  // The arena is closed, so the next opening removes its name.
    }
}

void Attachment::expect_writable() const {
    if (!read_only_) return;
    throw std::system_error(
        EPERM, std::generic_category(),
        "varena: cannot change " + image_.file().label() + ", which was opened read-only");
}

bool Attachment::check_writable(const void* pointer) const noexcept {
    if (!read_only_) return true;
    misuse(MisuseKind::read_only, SharedArena::name, pointer);
    refuse(Limit::attachment, 0, "the arena was opened read-only");
    return false;
}

void Attachment::join() {
    if (session() != 0) return;
    reap();
    take_seat();
}

void Attachment::take_seat() {
    if (session() != 0) return;
    Membership membership;
    retry_while_settling(image_,
                         [&] { return (membership = add_participant(image_, names_)).id != 0; });

    std::unique_ptr<os::SpareOpening> inherited;  // Ends after the guard, since that takes a lock.
    std::unique_lock guard{mutex_};
    if (session() != 0) {  // Another thread of a forked child was faster.
        guard.unlock();
        if (membership.id != 0) remove_participant(image_, std::move(membership));
        return;
    }
    if (membership.id == 0) raise_refusal(SharedArena::name);
    inherited = std::exchange(spare_, std::move(membership.spare));
    local_[0].membership = std::move(membership);
    local_[0].session = ++sessions_;
}

void Attachment::add_recoverable(const std::shared_ptr<Recoverable>& recoverable) {
    const std::lock_guard guard{mutex_};
    recoverables_[recoverable.get()] = recoverable;
}

void Attachment::remove_recoverable(const Recoverable& recoverable) noexcept {
    std::unique_lock guard{mutex_};
    recoverables_.erase(&recoverable);
    const RegionId staging = unpack_region(local_[0].staging);
    if (!recoverables_.empty() || staging.slot == 0 || live_bytes(image_, staging.slot) != 0)
        return;
    local_[0].staging = 0;
    guard.unlock();
    let_go(staging);
}

RegionId Attachment::staging_region() {
    std::uint64_t seen = local_[0].staging;
    if (seen != 0) [[likely]]
        return unpack_region(seen);
    const RegionId fresh = begin_region(RegionKind::plain);
    if (local_[0].staging.compare_exchange_strong(seen, pack(fresh))) return fresh;
    let_go(fresh);  // Another thread was faster.
    return unpack_region(seen);
}

std::size_t Attachment::reap() {
    const auto spare_inherited = [this](std::size_t dead) { Hold::take_over_from(image_, dead); };
    if (session() == 0) return reap_participants(image_, names_, spare_inherited);
    const std::size_t reaped =
        reap_participants(image_, names_, spare_inherited, local_[0].membership.id, spare_.get());
    // An arena that had format 1 may have some, and its upgrade has put the hints in doubt.
    if (hints_in_doubt(image_)) drop_orphaned_names(actor());
    std::unique_lock guard{mutex_};
    const auto recoverables = recoverables_;
    guard.unlock();
    for (const auto& [address, each] : recoverables) {
        if (const std::shared_ptr<Recoverable> living = each.lock()) living->recover_from_deaths();
    }
    return reaped;
}

bool Attachment::try_join() noexcept {
    try {
        join();
        return true;
    } catch (const OutOfMemory&) {
        return false;
    } catch (const std::exception&) {
        refuse(Limit::attachment, 0, image_.file().is_intact() ? nullptr : os::SharedFile::lost);
        return false;
    }
}

std::optional<RegionId> Attachment::try_begin_region(RegionKind kind) noexcept {
    Local& local = local_[0];
    const auto count = static_cast<std::uint32_t>(image_.identity().max_regions);
    std::unique_lock guard{mutex_};
    for (std::uint32_t step = 0, first = local.next_region; step != count; ++step) {
        const std::uint32_t slot = (first + step) % count + 1;
        if (image_.region_state(slot).phase() != RegionState::free) continue;
        if (const std::optional<RegionId> region = try_begin(actor(), slot, kind)) {
            local.next_region = slot - 1;
            local.holds[slot].count = 1;
            local.holds[slot].incarnation = region->incarnation;
            return region;
        }
        guard.unlock();
        end_if_unused(actor(), slot);
        guard.lock();
    }
    return std::nullopt;
}

RegionId Attachment::begin_region(RegionKind kind) {
    std::optional<RegionId> region = try_begin_region(kind);
    if (!region) {
        retry_while_settling(image_, [&] {
            reap();
            region = try_begin_region(kind);
            return region.has_value();
        });
    }
    if (region) return *region;
    refuse(Limit::regions, image_.identity().max_regions);
    raise_refusal(SharedArena::name);
}

bool Attachment::try_hold(RegionId region) noexcept {
    if (!image_.is_region(region.slot)) return false;
    {
        const std::lock_guard guard{mutex_};
        Held& held = local_[0].holds[region.slot];
        if (held.count != 0 && held.incarnation != region.incarnation) return false;
        if (held.count != 0 || shared::try_hold(actor(), region)) {
            ++held.count;
            held.incarnation = region.incarnation;
            return true;
        }
    }
    end_if_unused(actor(), region.slot);
    return false;
}

void Attachment::let_go(RegionId region) noexcept {
    race_detector::going_out(image_);
    {
        const std::lock_guard guard{mutex_};
        Held& held = local_[0].holds[region.slot];
        if (--held.count != 0) return;
        held.incarnation = 0;
        image_.holder(region.slot, actor().id).clear();
    }
    end_if_unused(actor(), region.slot);
}

Rebinding Attachment::rebind(const Key& key, std::optional<Binding> binding,
                             const Expectation& condition) {
    race_detector::going_out(image_);
    Rebinding result = shared::rebind(actor(), key, binding, condition);
    if (result.outcome == Rebinding::no_room) {
        reap();  // The dead may have kept a channel, and that names for its messages.
        result = shared::rebind(actor(), key, binding, condition);
    }
    if (result.outcome == Rebinding::no_room) raise_refusal(SharedArena::name);
    if (result.previous) end_if_unused(actor(), result.previous->region.slot);
    return result;
}

}  // namespace varena::detail::shared
