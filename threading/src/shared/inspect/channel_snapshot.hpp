#pragma once

#include <vector>

#include "shared/format/channel_layout.hpp"
#include "shared/protocol/names.hpp"

namespace varena::detail::shared {

/// A copy of a channel's block. Its words are from slightly different moments. Nothing holds the
/// channel meanwhile, so it is read through the descriptor, which commits no page of one that has
/// just ended.
class ChannelSnapshot {
public:
    enum Status : unsigned char { whole, damaged, unknown };

    ChannelSnapshot(const Image& image, const Binding& binding);

    [[nodiscard]] Status status() const noexcept { return status_; }

    // For one that is whole.
    [[nodiscard]] const ChannelView<Word>& view() const noexcept { return view_; }
    [[nodiscard]] const UserTable& users() const noexcept { return users_; }
    [[nodiscard]] std::string_view type() const noexcept { return type_; }
    [[nodiscard]] const ChannelHeader& header() const noexcept {
        return reinterpret_cast<const ChannelHeader&>(lines_.front());
    }

private:
    struct alignas(channel_alignment) Line {
        std::array<std::byte, channel_alignment> bytes;
    };

    Status status_ = unknown;
    std::vector<Line> lines_;
    ChannelView<Word> view_{};
    UserTable users_{{}};
    std::string_view type_;
};

/// The channels that have a name.
std::vector<Published> channels_in(const Image& image);

}  // namespace varena::detail::shared
