#pragma once

#include <algorithm>
#include <cstddef>

namespace varena::detail {

/// Learns which class of segment holds all of most `Scratch`es that one thread starts. A second
/// segment costs more than `malloc` does for a block, so they should not need one.
///
/// It rises when many outgrow their first segment. The inline path does not tell how much the
/// others use, so now and then one is a probe, whose cursor stops at a third of the segment. When
/// few probes come that far, the class is forgotten.
///
/// Those that stay open may be quite unlike those that come and go. So what the class may take is
/// bounded apart from all that, by what the further segments of open ones have taken at once.
class UsualSize {
public:
    /// 0 if none has been learnt.
    [[nodiscard]] std::size_t size_class() const noexcept { return class_; }

    /// A `Scratch` needed a segment of at least this class, and had a smaller one.
    void note_outgrown(std::size_t needed_class) noexcept {
        any_outgrown_ = true;
        if (needed_class <= class_) return;
        ++outgrown_;
        class_sum_ += needed_class;
    }

    /// Counts `Scratch`es. True once they are enough to `judge`.
    bool count(std::ptrdiff_t scratches) noexcept { return (counted_ += scratches) >= 128; }
    [[nodiscard]] std::size_t counted() const noexcept {
        return static_cast<std::size_t>(counted_);
    }
    [[nodiscard]] bool any_outgrown() const noexcept { return any_outgrown_; }

    /// Raises the class, to `highest` at most, if those that were counted call for that.
    void judge(std::size_t highest) noexcept;

    // It goes stale when fewer than a fifth pass, and not by chance while most do.
    void note_probe() noexcept { ++doubt_; }
    void note_probe_passed() noexcept { doubt_ -= std::min<std::size_t>(doubt_, 5); }
    [[nodiscard]] bool is_stale() const noexcept { return doubt_ > 32; }
    static std::size_t probe_room(std::size_t room) noexcept { return room / 3; }

    /// The bytes of the class that the thread may have out, while it has `further` bytes of the
    /// segments that these would spare, and `existing` bytes of the class are in the service.
    std::size_t allowance(std::size_t further, std::size_t existing, bool any_idle) noexcept;

    void forget() noexcept { *this = {}; }

private:
    std::size_t class_ = 0;
    std::size_t ceiling_ = 2;  // How far a minority may raise the class.
    std::size_t times_short_ = 0;
    std::ptrdiff_t counted_ = 0;
    bool any_outgrown_ = false;
    std::size_t outgrown_ = 0;  // Those that the class would not have held either.
    std::size_t class_sum_ = 0;
    std::size_t doubt_ = 0;
    std::size_t most_further_ = 0;
};

}  // namespace varena::detail
