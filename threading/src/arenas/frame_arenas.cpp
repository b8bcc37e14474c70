#include <algorithm>
#include <bit>
#include <new>

#include <varena/core/misuse.hpp>
#include <varena/threading/detail/arenas/scratch_segment.hpp>
#include <varena/threading/frame_arenas.hpp>

#include "arenas/chain_growth.hpp"

namespace varena {
namespace {

constexpr std::size_t max_frames_in_flight = 1024;
constexpr std::size_t decay_slack = 256_KiB;

// A spike stays in flight for the first of those frames.
std::size_t quiet_frames(const FrameArenasOptions& options) noexcept {
    return options.decay_frames - std::min(options.decay_frames, options.frames_in_flight);
}

/// The segment that a chain would like for a block. Its size is 0 if that is better off alone.
detail::Paging plan_growth(const detail::SegmentChain& chain, std::size_t least, bool large,
                           detail::ServiceAccess service) noexcept {
    const std::size_t used = std::min(chain.used(), detail::max_growth);
    if (large) return {least <= std::bit_floor(used) / 2 ? std::bit_floor(used) : 0, false};
    const detail::Paging paging = detail::plan_paging(chain, used, service.huge_after());
    const detail::Budget& budget = service.budget();
    const bool affordable = budget.charged() + paging.size <= budget.limit() / 4;
    return paging.huge && !affordable ? detail::Paging{used, false} : paging;
}

}  // namespace

FrameArenas::FrameArenas(ArenaService& service, const Options& options)
    : service_(service), decay_(quiet_frames(options), decay_slack) {
    if (options.frames_in_flight == 0 || options.frames_in_flight > max_frames_in_flight) {
        detail::bad_option(name, "frames_in_flight", options.frames_in_flight, "from 1 to",
                           max_frames_in_flight);
    }
    if (options.decay_frames == 0) detail::bad_option(name, "decay_frames", 0, "at least", 1);
    ended_ = std::vector<EndedFrame>(options.frames_in_flight);
}

FrameArenas::~FrameArenas() {
    // Newer objects may refer to older ones, so the newest frame goes first. Destructors may make
    // more.
    detail::SharedFinalizers::run(take_finalizers());
    for (std::size_t age = 1; age <= ended_.size(); ++age)
        detail::SharedFinalizers::run(
            ended_[(next_ended_ + ended_.size() - age) % ended_.size()].finalizers);
    while (detail::Finalizer* more = take_finalizers()) detail::SharedFinalizers::run(more);
    arenas_.for_each([&](Arena& arena) {
        service_.give_back(arena.chain.clear());
        delete &arena;
    });
    for (const EndedFrame& frame : ended_) service_.give_back(frame.segments);
}

void* FrameArenas::allocate_slow(Arena* arena, std::size_t size, std::size_t align) noexcept {
    if (arena == nullptr) arena = local_arena();
    if (arena == nullptr) return nullptr;
    // In the checked build every allocation comes this way, so one side sees the other's flag.
    arena->busy.store(true);
    const detail::Undo leave{[arena] { arena->busy.store(false); }};
    const std::size_t advancing = advancing_thread_.load();
    if (advancing != 0 && advancing != detail::thread_index()) {
        detail::misuse(MisuseKind::concurrent_use, name, this);
        return detail::refuse(Limit::parent);
    }
    if (!detail::admissible(size, align)) return nullptr;
    if (void* block = arena->chain.try_fit(size, align)) return block;
    namespace kind = detail::scratch_segment;
    const std::size_t least = detail::SegmentHeader::size_for(size, align);
    const bool large = least > detail::max_dense_block + kind::overhead;
    const auto [wanted, huge] = plan_growth(arena->chain, least, large, service_);
    auto& places = arena->last_place[next_ended_ % arena->last_place.size()];
    const std::size_t index = arena->segment_count++;
    const void* anywhere = nullptr;
    const void*& place = index < places.size() ? places[index] : anywhere;
    // It will probably hold as much as in the last frame, and no block is freed by itself.
    const std::size_t room =
        std::max(wanted, std::bit_ceil(std::min(arena->last_used, detail::max_growth)));
    detail::SegmentHeader* segment = service_.lease_segment(least, room, huge, place);
    if (segment == nullptr) return nullptr;
    place = segment;
    segment->set_tag(large ? kind::alone : kind::dense);
    return arena->chain.extend(*segment, size, align, false);
}

FrameArenas::Arena* FrameArenas::local_arena() noexcept {
    return arenas_.own_or([](std::size_t /*thread*/) {
        auto* arena = new (std::nothrow) Arena;
        return arena != nullptr ? arena : detail::os::refuse_writable(sizeof(Arena));
    });
}

void FrameArenas::next_frame() noexcept {
    std::size_t nobody = 0;
    if (!advancing_thread_.compare_exchange_strong(nobody, detail::thread_index())) {
        return detail::misuse(MisuseKind::concurrent_use, name, this);
    }
    bool overlapped = false;
    arenas_.for_each([&](const Arena& arena) { overlapped |= arena.busy.load(); });
    if (overlapped) {
        detail::misuse(MisuseKind::concurrent_use, name, this);
    } else {
        advance();
    }
    advancing_thread_.store(0);
}

detail::Finalizer* FrameArenas::take_finalizers() noexcept {
    arenas_.for_each([](Arena& arena) { arena.finalizers = {}; });
    return finalizers_.take();
}

void FrameArenas::advance() noexcept {
    const Stats before = stats();
    peak_ = before.peak;
    ledger_.reset();

    EndedFrame& newest = ended_[next_ended_];
    arenas_.for_each([&](Arena& arena) {
        arena.last_used = arena.chain.used();
        newest.used += arena.last_used;
        arena.chain.hand_over(newest.segments);
        arena.segment_count = 0;
    });
    newest.finalizers = take_finalizers();

    next_ended_ = (next_ended_ + 1) % ended_.size();
    EndedFrame& oldest = ended_[next_ended_];
    detail::SharedFinalizers::run(std::exchange(oldest.finalizers, nullptr));
    oldest.used = 0;
    for (detail::SegmentHeader* each = oldest.segments; each != nullptr; each = each->next) {
        released_.include(each);
        released_.include(&each->memory().back());
    }
    service_.give_back(std::exchange(oldest.segments, nullptr));

    // The frame after a spike leases much more than it uses, and must not count as another.
    const std::size_t needed = std::min(before.committed, 2 * before.used + decay_slack);
    if (const std::size_t excess = decay_.end_frame(needed)) service_.store().purge(excess);
    service_.decay().advance(detail::os::now());
}

bool FrameArenas::owns(const void* block) const noexcept {
    bool found = std::ranges::any_of(
        ended_, [&](const EndedFrame& frame) { return detail::list_owns(frame.segments, block); });
    arenas_.for_each([&](const Arena& arena) { found = found || arena.chain.owns(block); });
    return found;
}

Stats FrameArenas::stats() const noexcept {
    Stats total;
    arenas_.for_each([&](const Arena& arena) {
        const Stats own = arena.chain.stats();
        total.used += own.used;
        total.committed += own.committed;
    });
    for (const EndedFrame& frame : ended_) {
        total.used += frame.used;
        total.committed += detail::list_size(frame.segments);
    }
    total.peak = std::max(peak_, total.used);
    total.reserved = total.committed;
    return total;
}

}  // namespace varena
