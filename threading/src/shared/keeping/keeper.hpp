#pragma once

#include <mutex>
#include <unordered_set>

#include <boost/intrusive/list.hpp>

#include <varena/threading/shared_queue.hpp>

#include "shared/keeping/backlog.hpp"
#include "shared/keeping/heirs.hpp"
#include "shared/keeping/window.hpp"

/// Ownership for a language with a garbage collector, whose views of shared memory can outlive any
/// scope. Each view shares a `Kept` or a `Loan`, and its bytes stay valid and its own for as long
/// as that lives: after its message, its queue and its arena, and in a forked child.
namespace varena::detail::shared {

class Keeper;
class Loan;

using Listed = boost::intrusive::list_base_hook<>;

/// A block that this process owns, or a published region that it holds.
class Kept : public Listed {
public:
    explicit Kept(std::shared_ptr<Keeper> keeper) noexcept : keeper_(std::move(keeper)) {}
    Kept(const Kept&) = delete;
    Kept& operator=(const Kept&) = delete;
    ~Kept();

    [[nodiscard]] std::span<std::byte> bytes() const noexcept { return bytes_; }

private:
    friend Keeper;
    friend Loan;

    std::shared_ptr<Keeper> keeper_;
    std::span<std::byte> bytes_;
    Possession possession_;
};

/// What one process keeps in one arena. All of its blocks lie in one region, so they cost no
/// descriptor, slot or region each, and go when the process does. Any thread may call.
class Keeper : public std::enable_shared_from_this<Keeper>, public Listed {
public:
    /// The one that this process has for the arena already, if any, so that openings do not pile
    /// up behind kept blocks.
    static std::shared_ptr<Keeper> of(const SharedArena& arena);

    explicit Keeper(const SharedArena& arena) noexcept : arena_(arena) {}
    ~Keeper();

    [[nodiscard]] SharedArena& arena() noexcept { return arena_; }
    [[nodiscard]] std::size_t capacity() const noexcept {
        return attachment().image().identity().capacity;
    }

    /// A block to fill, whose size is a multiple of 64. Null if the arena has no room now.
    std::shared_ptr<Kept> try_allocate(std::size_t size);

    /// Waits for room as `Sender::allocate` does, and calls `on_wake` in each tick, which may
    /// throw. It throws `OutOfMemory` also when the time runs out, and is null only if `queue` is
    /// closed. `queue` is null if the block is for none yet.
    std::shared_ptr<Kept> allocate(std::size_t size, SharedQueue* queue, const Timeout& timeout,
                                   const std::function<void()>& on_wake);

    /// The root of a published region. Null if there is no such name.
    std::shared_ptr<Kept> find(std::string_view name);

    /// Whether an allocated block may be sent or published in this arena without a copy. It
    /// may not if it lies in another arena, or if a fork has shared it with a living process.
    [[nodiscard]] bool may_hand_over(const Kept& block);

    /// Waits while the queue is open and its backlog is too large. False at the timeout. Call it
    /// before the allocation where possible, since a block that waits takes room too.
    bool hold_back(SharedQueue& queue, NextMessage next, const Timeout& timeout);

    // These two need `may_hand_over`, and that the block has no view. If they succeed, it is empty.

    bool send(Kept& block, SharedQueue& queue, const Timeout& timeout);
    void publish(Kept& block, std::string_view name);

    /// Frees what only forked children that are gone could read.
    void collect() noexcept;

private:
    friend Kept;
    friend Loan;

    /// Guards all keepers and what they list. A fork holds it.
    static std::mutex& mutex() noexcept;
    static void before_fork() noexcept;
    static void after_fork(bool in_child) noexcept;

    // These need the mutex.
    Region& region();
    Window& window();
    void keep(Kept& kept, const Region& region, void* block) noexcept;
    Possession forget(Kept& kept) noexcept;
    bool note_first_use(std::span<const std::byte> block);

    [[nodiscard]] Attachment& attachment() const noexcept {
        return *RegionAccess::attachment(arena_);
    }

    SharedArena arena_;
    Region region_;
    Heirs heirs_{attachment()};
    std::optional<Window> window_;
    std::vector<bool> used_chunks_;  // Those that this process has allocated before.
    boost::intrusive::list<Kept> kept_;
    std::unordered_set<Loan*> lent_;  // Those whose views still show a block of a queue.
};

}  // namespace varena::detail::shared
