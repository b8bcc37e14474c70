#pragma once

#include <chrono>
#include <functional>
#include <memory>
#include <utility>

#include <varena/vm/detail/byte_lock.hpp>
#include <varena/vm/detail/os_threads.hpp>

#include "shared/protocol/actor.hpp"

/// Who takes part. A slot's lock is held by its participant, or by the one process that cleans up
/// after it.
///
/// A slot that is taken and not locked is that of a dead participant. Whoever reaps it works in its
/// name and frees the slot last, so a reaper may die too. A process that is stopped while it
/// attaches holds a lock, and can hide a death in the slot that it tries. A forked child that finds
/// every slot taken reaps the first dead one before it can take over any region, and that may be
/// its parent.
namespace varena::detail::shared {

struct Membership {
    std::size_t id = 0;  ///< 0 if all slots are taken. The reason is recorded.
    os::ByteLock lock;
    std::unique_ptr<os::SpareOpening> spare;  ///< To reap with, also after dropping privileges.
};

Membership add_participant(const Image& image, NameIndex& names);

/// For a participant that holds and owns nothing any more.
void remove_participant(const Image& image, Membership membership) noexcept;

/// Releases all that dead participants held, and returns their number. `before` is told of each
/// first. `own` and `spare` are from the caller's membership, if it has one.
std::size_t reap_participants(const Image& image, NameIndex& names,
                              const std::function<void(std::size_t)>& before, std::size_t own = 0,
                              os::SpareOpening* spare = nullptr);

inline bool is_alive(const Image& image, std::size_t participant) noexcept {
    return any_locked(image.file(), 2 * participant, 1);
}

inline bool is_in_use(const os::SharedFile& file) noexcept {
    return any_locked(file, 2, 2 * most_participants);
}

/// Whether anyone is in the middle of work that may leave more room than there is now: reaping,
/// ending a region, or claiming, releasing or purging chunks.
bool is_settling(const Image& image) noexcept;

/// The chunks that have pages. A trim holds nothing between its steps, and shows only in this.
std::size_t count_backed(const Image& image) noexcept;

inline constexpr std::chrono::milliseconds usual_settling{250};

/// Repeats `attempt` until it has failed twice with nothing settling, which makes up for work that
/// came and went unseen. It gives up after `longest`, since a process may be stopped.
template <std::predicate Attempt>
void retry_while_settling(const Image& image, Attempt attempt,
                          std::chrono::milliseconds longest = usual_settling) {
    using namespace std::chrono_literals;
    if (attempt()) return;
    const auto deadline = std::chrono::steady_clock::now() + longest;
    int calm = 0;
    std::size_t backed = 0;
    do {
        const bool settling = is_settling(image);
        const std::size_t before = std::exchange(backed, count_backed(image));
        calm = settling || backed < before ? 0 : calm + 1;
        if (calm == 2 || (calm == 0 && std::chrono::steady_clock::now() > deadline)) return;
        if (calm == 0) os::nap(500us);
    } while (!attempt());
}

/// With `remove_when_unused`, shuts out all who come later if nobody is there. Returns whether the
/// arena is closed, after which anyone may remove its name.
bool close_if_unused(const Image& image) noexcept;

/// For a newcomer who has a slot. False if the arena was closed first.
bool enter(const Image& image) noexcept;

}  // namespace varena::detail::shared
