#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

namespace varena::detail {

/// The number of the latest marker or frame, cut to 32 bits. 0 stands for none in particular.
using Level = std::uint32_t;

/// Finds the rewinds that take a block from a container which is older than their mark.
///
/// Marks are numbered, and a container knows the level at which it was created. When it gets a
/// block from a later level, a rewind to any mark between the two would take that block. Such spans
/// of marks are kept here. If there are too many the oldest is dropped, which can only hide a
/// mistake.
class OuterGrowth {
public:
    using Mark = std::uint64_t;

    Mark next_mark() noexcept { return ++latest_; }
    [[nodiscard]] Level level() const noexcept { return static_cast<Level>(latest_); }

    /// A container from the level `holder` now holds a block from the level `block`.
    void note(Level holder, Level block) noexcept {
        if (holder != block && holder != 0) add_span(holder, block);
    }

    /// If not, a rewind to the mark need not call `rewind`.
    [[nodiscard]] bool any_since(Mark mark) const noexcept { return highest_ >= mark; }

    /// Whether the mark is in a span. Forgets all from there on.
    bool rewind(Mark mark) noexcept;

private:
    struct Span {
        Mark first;
        Mark last;
    };

    void add_span(Level holder, Level block) noexcept;

    Mark latest_ = 1;
    Mark highest_ = 0;  // No span goes further.
    std::size_t count_ = 0;
    std::array<Span, 8> spans_{};
};

}  // namespace varena::detail
