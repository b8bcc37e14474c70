#pragma once

#include "shared/attachment.hpp"

namespace varena::detail::shared {

/// What the copies of a `Region` share: one of their process's holds on a region.
///
/// A hold counts only in the session that took it. A forked child renews an inherited one at its
/// first use, which fails if the region has ended by then. To narrow that window, a process renews
/// its inherited holds before it reaps the one that had them.
class Hold : public std::enable_shared_from_this<Hold> {
public:
    static constexpr const char* ended_before_use =
        "the region was released by all who held it, and ended before this forked child first used "
        "it";

    /// Holds nothing before `assume`.
    explicit Hold(std::shared_ptr<Attachment> attachment) noexcept
        : attachment_(std::move(attachment)) {}
    Hold(const Hold&) = delete;
    Hold& operator=(const Hold&) = delete;
    ~Hold();

    /// Takes over a hold that the attachment has counted.
    void assume(RegionId region) noexcept;

    /// False in a forked child, until it holds the region itself.
    [[nodiscard]] bool counted() const noexcept { return session_ == attachment_->session(); }

    /// Makes an inherited hold count. Records why it failed.
    [[gnu::cold]] bool try_renew() noexcept;

    /// Comes before this process reaps a participant, which may be its parent. It renews each
    /// inherited hold, of any opening, on a region that the dead participant held.
    static void take_over_from(const Image& image, std::size_t dead);

    [[nodiscard]] Attachment& attachment() const noexcept { return *attachment_; }
    [[nodiscard]] const std::shared_ptr<Attachment>& shared_attachment() const noexcept {
        return attachment_;
    }
    [[nodiscard]] RegionId region() const noexcept { return region_; }

private:
    static constexpr std::uint64_t never = ~std::uint64_t{0};

    std::shared_ptr<Attachment> attachment_;
    std::atomic<std::uint64_t> session_{never};
    RegionId region_;
    Hold* newer_ = nullptr;
    Hold* older_ = nullptr;
};

}  // namespace varena::detail::shared
