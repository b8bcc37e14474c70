#pragma once

#include <atomic>
#include <concepts>
#include <cstddef>

#include <varena/core/memory_map.hpp>
#include <varena/vm/detail/os_clock.hpp>

namespace varena::detail {

/// Whose caches are to be emptied.
enum class Threads : bool { sleeping, all };

/// A pool or an engine, as its service sees it. Called under the service's lock.
class Tenant {
public:
    struct Purged {
        std::size_t bytes = 0;
        bool finished = true;  ///< Else the next call with a cutoff goes on where this one stopped.
    };

    /// Takes back what threads have cached.
    virtual void collect_locked(Threads threads) noexcept = 0;

    /// About the most that a purge could find.
    [[nodiscard]] virtual std::size_t idle_locked() const noexcept = 0;

    /// Returns to the system about `bytes` of free pages that were last used by `cutoff`. With a
    /// cutoff it does a bounded amount of work.
    virtual Purged purge_locked(std::size_t bytes, Moment cutoff) noexcept = 0;

    /// `reserved` leaves out what lies in the service's own reservations.
    [[nodiscard]] virtual Stats stats_locked() const noexcept = 0;
    virtual void describe_locked(MapBuilder& map) const = 0;

protected:
    virtual ~Tenant() = default;

private:
    friend class Tenants;
    Tenant* previous_ = nullptr;
    Tenant* next_ = nullptr;
};

/// A service's tenants, and how far decay has come through them. All but `count` needs the lock.
class Tenants {
public:
    void add(Tenant& tenant) noexcept {
        tenant.next_ = first_;
        if (first_ != nullptr) first_->previous_ = &tenant;
        first_ = &tenant;
        ++count_;
    }

    void remove(Tenant& tenant) noexcept {
        if (visited_ == &tenant) visit_next();
        (tenant.previous_ != nullptr ? tenant.previous_->next_ : first_) = tenant.next_;
        if (tenant.next_ != nullptr) tenant.next_->previous_ = tenant.previous_;
        --count_;
    }

    template <std::invocable<Tenant&> Visit>
    void for_each(Visit visit) const {
        for (Tenant* each = first_; each != nullptr; each = each->next_) visit(*each);
    }

    [[nodiscard]] std::size_t count() const noexcept { return count_; }

    [[nodiscard]] Tenant* visited() const noexcept { return visited_; }
    void visit_first() noexcept { visited_ = first_; }
    void visit_next() noexcept { visited_ = visited_->next_; }

private:
    Tenant* first_ = nullptr;
    Tenant* visited_ = nullptr;
    std::atomic<std::size_t> count_{0};
};

}  // namespace varena::detail
