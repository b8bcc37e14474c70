#include "shared/keeping/keeper.hpp"

#include <cstdio>

#include <varena/core/detail/text.hpp>
#include <varena/threading/detail/shared/stored_array.hpp>
#include <varena/vm/detail/os_memory.hpp>
#include <varena/vm/detail/os_threads.hpp>

#include "shared/channels/staging.hpp"
#include "shared/keeping/loan.hpp"

namespace varena::detail::shared {
namespace {

// A block that another process is filling, or has taken and is about to drop, is in no queue. So
// a wait for room goes on for longer than in C++, where a message stays in its queue until its end.
constexpr std::chrono::seconds patience{2};

// Short, so that a wait for room wakes in each tick. That wait tries again in any case.
constexpr std::chrono::milliseconds settling{10};

struct AllKeepers {
    std::mutex mutex;
    boost::intrusive::list<Keeper> list;
};

// It is never destroyed, since a view may end later than any static object.
AllKeepers& all_keepers() noexcept {
    static auto* const keepers = new AllKeepers;  // NOLINT(bugprone-unhandled-exception-at-new)
    return *keepers;
}

}  // namespace

Kept::~Kept() {
    const std::lock_guard guard{Keeper::mutex()};
    if (is_linked()) keeper_->heirs_.release(keeper_->forget(*this));
}

std::mutex& Keeper::mutex() noexcept { return all_keepers().mutex; }

std::shared_ptr<Keeper> Keeper::of(const SharedArena& arena) {
    // Handlers that were registered later run earlier. So `before_fork` runs while the library's
    // own mutexes are still free.
    static std::once_flag handlers;
    std::call_once(handlers, [] {
        os::at_fork(before_fork, [] { after_fork(false); }, [] { after_fork(true); });
    });
    auto fresh = std::make_shared<Keeper>(arena);
    std::unique_lock guard{mutex()};
    for (Keeper& each : all_keepers().list) {
        if (!each.attachment().image().is_same_arena(fresh->attachment().image())) continue;
        if (std::shared_ptr<Keeper> living = each.weak_from_this().lock()) {
            guard.unlock();
            living->attachment().join();  // A forked child may not be a user through it yet.
            return living;
        }
    }
    all_keepers().list.push_back(*fresh);
    return fresh;
}

Keeper::~Keeper() {
    const std::lock_guard guard{mutex()};
    if (is_linked()) all_keepers().list.erase(all_keepers().list.iterator_to(*this));
}

void Keeper::before_fork() noexcept {
    mutex().lock();
    for (Keeper& keeper : all_keepers().list) {
        bool is_safe = true;
        for (auto loan = keeper.lent_.begin(); loan != keeper.lent_.end();)
            is_safe = (*loan++)->before_fork() && is_safe;
        std::vector<RegionId> regions;
        for (const Kept& kept : keeper.kept_) {
            if (keeper.heirs_.is_inherited(kept.possession_)) continue;
            const RegionId region = RegionAccess::hold(kept.possession_.region).region();
            if (regions.empty() || regions.back() != region) regions.push_back(region);
        }
        if (keeper.heirs_.before_fork(regions) && is_safe) continue;
        std::fputs(
            "varena: a fork found no free participant slot, descriptor or memory; the child "
            "must not use the arrays that it inherits\n",
            stderr);
    }
}

void Keeper::after_fork(bool in_child) noexcept {
    for (Keeper& keeper : all_keepers().list) {
        if (in_child) {
            keeper.region_.release();
            keeper.used_chunks_.clear();
            keeper.heirs_.after_fork_in_child(keeper.kept_.size());
        } else {
            keeper.heirs_.after_fork_in_parent();
        }
    }
    mutex().unlock();
}

Region& Keeper::region() {
    if (!region_.held()) region_ = arena_.make_region();
    return region_;
}

Window& Keeper::window() {
    const Image& image = attachment().image();
    return window_ ? *window_ : window_.emplace(image, 0, image.identity().capacity);
}

void Keeper::keep(Kept& kept, const Region& region, void* block) noexcept {
    kept.possession_ = {region, block, heirs_.forks()};
    kept_.push_back(kept);
}

Possession Keeper::forget(Kept& kept) noexcept {
    kept_.erase(kept_.iterator_to(kept));
    kept.bytes_ = {};
    return std::exchange(kept.possession_, {});
}

bool Keeper::note_first_use(std::span<const std::byte> block) {
    const std::size_t position = attachment().image().position_of(block.data());
    const std::size_t end = divide_up(position + block.size(), chunk_size);
    if (used_chunks_.size() < end) used_chunks_.resize(end);
    bool is_first = false;
    for (std::size_t chunk = position / chunk_size; chunk != end; ++chunk) {
        is_first = is_first || !used_chunks_[chunk];
        used_chunks_[chunk] = true;
    }
    return is_first;
}

std::shared_ptr<Kept> Keeper::try_allocate(std::size_t size) {
    auto kept = std::make_shared<Kept>(shared_from_this());
    std::unique_lock guard{mutex()};
    const Region own = region();
    guard.unlock();
    void* block =
        attachment().allocate(RegionAccess::hold(own).region(), size, array_alignment, settling);
    if (block == nullptr) return nullptr;
    kept->bytes_ = {static_cast<std::byte*>(block), size};
    guard.lock();
    keep(*kept, own, block);
    const bool is_cold = size > max_small && note_first_use(kept->bytes_);
    guard.unlock();
    // One call maps the pages in half the time of a fault for each.
    if (is_cold) os::prefault(kept->bytes_.data(), size);
    return kept;
}

std::shared_ptr<Kept> Keeper::allocate(std::size_t size, SharedQueue* queue, const Timeout& timeout,
                                       const std::function<void()>& on_wake) {
    std::shared_ptr<Kept> kept = try_allocate(size);
    if (kept != nullptr) return kept;
    Channel* channel = queue != nullptr ? queue->channel().get() : nullptr;
    if (channel != nullptr) channel->join();
    const auto try_again = [&]() -> void* {
        on_wake();
        collect();
        kept = try_allocate(size);
        return kept.get();
    };
    wait_for_bytes(arena_, channel, {size, array_alignment, try_again, patience}, timeout);
    if (kept == nullptr && (channel == nullptr || !channel->is_closed()))
        raise_refusal(SharedArena::name, size, array_alignment);
    return kept;
}

std::shared_ptr<Kept> Keeper::find(std::string_view name) {
    const std::optional<Region> found = arena_.find(name);
    if (!found) return nullptr;
    if (is_channel(RegionAccess::hold(*found).region().incarnation)) {
        throw std::invalid_argument("varena: the name \"" + printable(name) +
                                    "\" is that of a queue or a topic");
    }
    auto kept = std::make_shared<Kept>(shared_from_this());
    const std::span<const std::byte> root = bytes_in(*found);
    kept->bytes_ = {const_cast<std::byte*>(root.data()), root.size()};
    const std::lock_guard guard{mutex()};
    keep(*kept, *found, nullptr);
    return kept;
}

bool Keeper::may_hand_over(const Kept& block) {
    const std::lock_guard guard{mutex()};
    return block.keeper_.get() == this && heirs_.is_private(block.possession_);
}

bool Keeper::hold_back(SharedQueue& queue, NextMessage next, const Timeout& timeout) {
    bool is_over = false;
    queue.channel()->for_room().until(timeout, [&] {
        is_over = !is_backlog_too_large(attachment(), queue, next) || queue.closed();
        return is_over;
    });
    return is_over;
}

bool Keeper::send(Kept& block, SharedQueue& queue, const Timeout& timeout) {
    if (!queue.send(block.bytes_.data(), block.bytes_.size(), timeout)) return false;
    const std::lock_guard guard{mutex()};
    forget(block);
    return true;
}

void Keeper::publish(Kept& block, std::string_view name) {
    void* const root = block.bytes_.data();
    Region published = arena_.make_region();
    const auto move_to = [&](Region& region) {
        static_cast<void>(region.adopt(arena_.handle_of(root)));
    };
    move_to(published);
    Undo move_back{[&] { move_to(block.possession_.region); }};
    published.publish(name, root);
    move_back.dismiss();
    const std::lock_guard guard{mutex()};
    forget(block);
}

void Keeper::collect() noexcept {
    const std::lock_guard guard{mutex()};
    heirs_.collect();
}

}  // namespace varena::detail::shared
