#include "shared/hold.hpp"

#include <mutex>

namespace varena::detail::shared {
namespace {

/// Every hold of this process, in all its openings.
struct AllHolds {
    ForkSafeMutex mutex;
    Hold* newest = nullptr;
};

// It is never destroyed, since a static `Region` may end later.
constinit union Lasting {
    constexpr Lasting() noexcept : holds() {}
    ~Lasting() {}  // NOLINT(modernize-use-equals-default): that would delete it.
    AllHolds holds;
} all;

}  // namespace

void Hold::assume(RegionId region) noexcept {
    region_ = region;
    session_ = attachment_->session();
    const std::lock_guard guard{all.holds.mutex};
    older_ = std::exchange(all.holds.newest, this);
    if (older_ != nullptr) older_->newer_ = this;
}

Hold::~Hold() {
    if (session_ == never) return;
    if (counted()) attachment_->let_go(region_);
    const std::lock_guard guard{all.holds.mutex};
    (newer_ != nullptr ? newer_->older_ : all.holds.newest) = older_;
    if (older_ != nullptr) older_->newer_ = newer_;
}

bool Hold::try_renew() noexcept {
    std::uint64_t old = session_.load();
    if (!attachment_->try_join()) return false;
    if (old == attachment_->session()) return true;
    if (!attachment_->try_hold(region_)) {
        refuse(Limit::released, 0, ended_before_use);
        return false;
    }
    if (!session_.compare_exchange_strong(old, attachment_->session())) {
        attachment_->let_go(region_);  // Another thread was faster.
    }
    return true;
}

void Hold::take_over_from(const Image& image, std::size_t dead) {
    std::vector<std::weak_ptr<Hold>> inherited;
    {
        const std::lock_guard guard{all.holds.mutex};
        for (Hold* each = all.holds.newest; each != nullptr; each = each->older_) {
            if (!each->counted() && each->attachment().image().is_same_arena(image) &&
                image.holder(each->region_.slot, dead).test())
                inherited.push_back(each->weak_from_this());
        }
    }
    for (const std::weak_ptr<Hold>& each : inherited) {
        if (const std::shared_ptr<Hold> hold = each.lock()) {
            hold->attachment().take_seat();  // Joining would reap first.
            hold->try_renew();
        }
    }
}

}  // namespace varena::detail::shared
