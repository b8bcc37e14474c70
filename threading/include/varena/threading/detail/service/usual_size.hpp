#pragma once

#include <cstddef>
#include <cstdint>

namespace varena::detail {

/// Learns which class of segment holds all of most `Scratch`es that one thread starts. A second
/// segment costs more than `malloc` does for a block, so they should not need one.
///
/// It rises when many outgrow their first segment. The inline path does not tell how much the
/// others use, so now and then one is a probe, whose cursor stops at a third of the segment. When
/// no probe has come that far for a while, the class is forgotten.
class UsualSize {
public:
    /// 0 if none has been learnt.
    [[nodiscard]] std::size_t size_class() const noexcept { return class_; }

    /// A `Scratch` needed a segment of at least this class, and had a smaller one.
    void note_outgrown(std::size_t needed_class) noexcept {
        ++outgrown_;
        class_sum_ += needed_class;
    }

    /// Counts `Scratch`es. True once they are enough to `judge`.
    bool count(std::ptrdiff_t scratches) noexcept { return (counted_ += scratches) >= 128; }
    [[nodiscard]] bool any_outgrown() const noexcept { return outgrown_ != 0; }

    /// Raises the class, to `highest` at most, if those that were counted call for that.
    void judge(std::size_t highest) noexcept;

    /// A probe starts. The thread has just drawn `bytes` of such segments, or none.
    void note_probe(std::size_t bytes) noexcept;
    void note_probe_passed() noexcept { doubt_ = 0; }
    static std::size_t probe_room(std::size_t room) noexcept { return room / 3; }
    [[nodiscard]] bool is_stale() const noexcept;

    void forget() noexcept { *this = {}; }

private:
    std::size_t class_ = 0;
    std::size_t ceiling_ = 2;  // How far a minority may raise the class.
    std::ptrdiff_t counted_ = 0;
    std::size_t outgrown_ = 0;
    std::size_t class_sum_ = 0;
    std::size_t doubt_ = 0;  // The bytes that the probes since the last that passed stand for.
};

}  // namespace varena::detail
