#pragma once

#include <varena/threading/shared_arena.hpp>

#include "shared/hold.hpp"
#include "shared/opening.hpp"

namespace varena::detail::shared {

/// The side of arenas and regions that varena's own code uses.
struct RegionAccess {
    static const std::shared_ptr<Attachment>& attachment(const SharedArena& arena) noexcept {
        return arena.attachment_;
    }
    static Region region(std::shared_ptr<Hold> hold, Root root) noexcept {
        return {std::move(hold), root};
    }

    static Root root(const Region& region) noexcept { return region.root_; }

    static SharedArena arena_of(const Hold& hold) noexcept {
        return SharedArena{{hold.shared_attachment(), false}};
    }

    static Region make_region(const std::shared_ptr<Attachment>& attachment, RegionKind kind) {
        attachment->expect_writable();
        attachment->join();
        auto hold = std::make_shared<Hold>(attachment);
        hold->assume(attachment->begin_region(kind));
        return {std::move(hold), {}};
    }

    /// Throws `std::invalid_argument` if it holds nothing.
    static Hold& hold(const Region& region);

    /// A region with a root in one of its blocks, or with null. It may come from any opening of the
    /// arena of `image`. Anything else throws `std::invalid_argument`.
    static Binding binding(const Region& region, Root root, const Image& image);

    /// The region with the root that it was found by, which may have been freed since.
    static Binding version(const Region& region, const Image& image);

    /// False if the name does not meet the condition. Throws as `Region::publish` does.
    static bool publish_if(Region& region, std::string_view name, Root root,
                           const Expectation& condition);
};

}  // namespace varena::detail::shared
