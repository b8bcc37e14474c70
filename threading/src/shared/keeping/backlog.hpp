#pragma once

#include <varena/threading/shared_queue.hpp>

#include "shared/attachment.hpp"

namespace varena::detail::shared {

/// Whether the arena is three quarters full, and the queue's waiting messages of `size` bytes take
/// over 8 MiB and over a third of the room that is left. A sender that holds back then leaves that
/// room to the later stages. Otherwise it could fill the arena, and workers that need memory for
/// their results would wait for ever.
bool is_backlog_too_large(Attachment& attachment, const SharedQueue& queue, std::size_t size);

}  // namespace varena::detail::shared
