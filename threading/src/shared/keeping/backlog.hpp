#pragma once

#include <varena/threading/shared_queue.hpp>

#include "shared/attachment.hpp"

namespace varena::detail::shared {

struct NextMessage {
    std::size_t size;
    bool is_allocated;
};

/// Whether the arena would be three quarters full with `next`, and the queue's waiting messages, if
/// as large, take over 8 MiB and over a third of the room that is left. A sender that holds back
/// then leaves that room to the later stages. Otherwise it could fill the arena, and workers that
/// need memory for their results would wait for ever.
bool is_backlog_too_large(Attachment& attachment, const SharedQueue& queue, NextMessage next);

}  // namespace varena::detail::shared
