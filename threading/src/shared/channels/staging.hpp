#pragma once

#include "shared/channels/channel.hpp"

namespace varena::detail::shared {

/// A block for a send. It lies in a region that only this process holds, and so goes if that dies
/// before the block is sent.
///
/// In a full arena a topic that drops gives up its oldest messages. Then this waits while any
/// channel may free bytes, and else throws `OutOfMemory`. Null if the wait ends, or the channel is
/// closed meanwhile.
void* allocate_for_send(Channel& channel, std::size_t size, std::size_t align,
                        const Timeout& timeout);

struct ByteRequest {
    std::size_t size;
    std::size_t align;
    std::function<void*()> try_allocate;  ///< Called at least once in each tick. It may throw.

    /// How long to go on with no sign that room will come.
    std::chrono::milliseconds patience{250};
};

/// The wait of `allocate_for_send`. `channel` is null if the block is for none yet.
void* wait_for_bytes(const SharedArena& arena, Channel* channel, const ByteRequest& request,
                     const Timeout& timeout);

bool send_copy(Channel& channel, std::span<const std::byte> bytes, const Timeout& timeout);

/// The alignment that a type of a message's size can have.
inline std::size_t alignment_for_size(std::size_t size) noexcept {
    return std::clamp(natural_alignment(size), default_alignment, 4_KiB);
}

}  // namespace varena::detail::shared
