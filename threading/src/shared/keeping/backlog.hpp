#pragma once

#include <varena/threading/shared_queue.hpp>

#include "shared/attachment.hpp"

namespace varena::detail::shared {

/// Whether the messages that wait in a queue take over three times the room that the arena has
/// left, if each has `size` bytes. A sender that holds back then leaves room for the queue's
/// workers. Otherwise it could fill the arena, and workers that need memory for their results would
/// wait for ever. A backlog of up to 8 MiB is never too large.
bool is_backlog_too_large(Attachment& attachment, const SharedQueue& queue, std::size_t size);

}  // namespace varena::detail::shared
