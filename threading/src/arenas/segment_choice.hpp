#pragma once

#include <cstddef>

#include "arenas/chain_growth.hpp"

namespace varena::detail {

/// Which of the calling thread's cached segments a `Scratch` gets, and what the thread learns for
/// that from those that grow and end.
///
/// The first is generous, so that most tasks need no other: a whole unit, or 1 KiB once some tens
/// of those are out. After some thousands it just fits the first block. Or it has the thread's
/// `UsualSize`, if that is more. Local variables have a few units more, and some hundreds of small
/// segments of their own, which a crowd cannot take away.
class SegmentChoice {
public:
    /// A segment by its first block, or null for a refusal. One of no class has its header.
    struct Found {
        std::byte* segment = nullptr;
        std::size_t size_class = segment_class::none;
        bool probe = false;

        static Found uncached(SegmentHeader* header) noexcept {
            if (header == nullptr) return {};
            return {reinterpret_cast<std::byte*>(header) + segment_class::overhead};
        }
        [[nodiscard]] bool cached() const noexcept { return size_class != segment_class::none; }
    };

    SegmentChoice(ServiceAccess service, SegmentCache& own) noexcept
        : service_(service), own_(&own) {}

    /// `block` is the size with its padding, and at least 1.
    Found first(std::size_t block, const Growth& growth, Storage storage) noexcept;
    Found next(std::size_t block, const Growth& growth) noexcept;

    /// An idle segment that is larger than a growing block needs yet, if there is one.
    Found roomy(std::size_t block) noexcept;

    /// Room for a detached header, or null.
    std::byte* header_place() noexcept;

    /// A first segment of `size_class` is too small for the `needed` bytes of a `Scratch`.
    void note_outgrown(std::size_t size_class, std::size_t needed, bool sparse) noexcept;

    /// Takes back the lone segment of a `Scratch` that this thread started, and counts its end.
    void end_own(SegmentStack& home, std::byte* segment) noexcept;

    /// Counts the end of any other, for decay and the usual size.
    void note_end() noexcept {
        if (own_->received >= 32) review_starts();
        if (own_->pulse.count_down()) beat();
    }

    /// The same for a segment that comes back before its `Scratch` ends.
    void note_early_return() noexcept {
        own_->usual.count(-1);
        note_end();
    }

private:
    Found try_pop(std::size_t size_class) noexcept;
    Found take(std::size_t size_class, const Growth& growth) noexcept;
    Found take_first(std::size_t size_class, const Growth& growth) noexcept;
    bool route(std::size_t size_class) noexcept;
    void beat() noexcept;
    void count(std::size_t drawn) noexcept;
    void forget_usual() noexcept;
    [[nodiscard]] std::size_t out(std::size_t size_class) const noexcept;
    [[nodiscard]] bool is_within(std::size_t size_class, std::size_t count) const noexcept;
    [[nodiscard]] bool may_be_generous(std::size_t size_class, Storage storage) const noexcept;
    std::size_t lowered(std::size_t size_class, std::size_t fitting, Storage storage) noexcept;
    [[nodiscard]] bool may_have_units() const noexcept;
    void review_starts() noexcept;
    bool may_have_usual(Storage storage) noexcept;

    /// The open `Scratch`es that began on another class than the usual one, and not a much larger.
    struct Open {
        std::size_t scratches = 0;
        std::size_t further_bytes = 0;
    };
    Open open_beside(std::size_t usual) noexcept;

    ServiceAccess service_;
    SegmentCache* own_;
};

}  // namespace varena::detail
