#pragma once

#include "shared/attachment.hpp"

namespace varena::detail::shared {

/// What the copies of a `Region` share: one of their process's holds on a region.
class Hold {
public:
    static constexpr const char* ended_before_use =
        "the region was released by all who held it, and ended before this forked child first used "
        "it";

    /// Holds nothing before `assume` or `try_renew`.
    explicit Hold(std::shared_ptr<Attachment> attachment) noexcept
        : attachment_(std::move(attachment)) {}
    Hold(const Hold&) = delete;
    Hold& operator=(const Hold&) = delete;
    ~Hold() {
        if (counted()) attachment_->let_go(region_);
    }

    /// Takes over a hold that the attachment has counted.
    void assume(RegionId region) noexcept {
        region_ = region;
        session_ = attachment_->session();
    }

    /// False in a forked child, until it holds the region itself.
    [[nodiscard]] bool counted() const noexcept { return session_ == attachment_->session(); }

    /// Records why it failed.
    [[gnu::cold]] bool try_renew() noexcept {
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

    [[nodiscard]] Attachment& attachment() const noexcept { return *attachment_; }
    [[nodiscard]] const std::shared_ptr<Attachment>& shared_attachment() const noexcept {
        return attachment_;
    }
    [[nodiscard]] RegionId region() const noexcept { return region_; }

private:
    std::shared_ptr<Attachment> attachment_;
    std::atomic<std::uint64_t> session_{~std::uint64_t{0}};
    RegionId region_;
};

}  // namespace varena::detail::shared
