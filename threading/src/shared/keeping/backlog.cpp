#include "shared/keeping/backlog.hpp"

#include "shared/protocol/reclaim.hpp"
#include "shared/protocol/run_search.hpp"

namespace varena::detail::shared {
namespace {

constexpr std::size_t harmless_backlog = 8_MiB;

/// Room is in free chunks, and on the tmpfs for those that have no pages.
bool has_room_beside(const Image& image, std::size_t backlog, std::size_t more) noexcept {
    const auto is_enough = [&](std::size_t taken, std::size_t backed) {
        const std::size_t needed = more + std::min((taken + more) / 3, 3 * backlog);
        return image.identity().capacity - taken >= needed &&
               (backed >= needed || image.file().has_room(needed - backed));
    };
    if (is_enough(image.header().extent * chunk_size, 0)) return true;
    const auto bytes_in = [](std::uint64_t chunks) {
        return static_cast<std::size_t>(std::popcount(chunks)) * chunk_size;
    };
    std::size_t taken = 0;
    std::size_t backed = 0;
    for (std::size_t group = 0; group * group_chunks < image.frontier(); ++group) {
        taken += bytes_in(image.taken_word(group));
        backed += bytes_in(usable_in(image, group, Pages::backed_only));
    }
    return is_enough(taken, backed);
}

}  // namespace

bool is_backlog_too_large(Attachment& attachment, const SharedQueue& queue, NextMessage next) {
    const Image& image = attachment.image();
    // What can never fit is left to the allocation's error.
    if (next.size >= image.identity().capacity || queue.capacity() * next.size <= harmless_backlog)
        return false;
    const std::size_t backlog = queue.size() * next.size;
    const std::size_t more = next.is_allocated ? 0 : next.size;
    if (backlog <= harmless_backlog || has_room_beside(image, backlog, more)) return false;
    attachment.reap();
    release_hinted_empty(attachment.actor());
    return !has_room_beside(image, backlog, more);
}

}  // namespace varena::detail::shared
