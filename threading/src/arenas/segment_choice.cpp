#include "arenas/segment_choice.hpp"

#include <algorithm>

#include <varena/core/detail/annotations.hpp>

namespace varena::detail {
namespace {

// Blocks of many sizes are served fastest from one class, since the processor then predicts
// which stack is next.
constexpr std::size_t small_class = segment_class::of(1_KiB);

// Beyond this, a further segment costs little beside what its blocks would cost from malloc.
constexpr std::size_t max_usual = 1_MiB;

constexpr std::size_t few = 32;
constexpr std::size_t local_count = 512;

// Each beat looks at one `Scratch`, so this is how fast a thread can follow its work.
constexpr std::uint32_t skips_while_learning = 7;

// How many first segments of a class a thread may have out that are larger than they need be.
constexpr std::size_t generous_count(std::size_t size_class, Storage storage) noexcept {
    if (size_class == small_class) return 1536;
    if (storage == Storage::other) return few;
    return size_class == segment_class::locals ? local_count : few + 8;
}

}  // namespace

SegmentChoice::Found SegmentChoice::try_pop(std::size_t size_class) noexcept {
    Found found{.size_class = size_class};
    if (own_->stacks[size_class].try_pop(found.segment)) return found;
    if (own_->stacks[size_class].size() == 0) own_->collect(size_class);
    own_->stacks[size_class].try_pop_watched(found.segment);
    return found;
}

SegmentChoice::Found SegmentChoice::take(std::size_t size_class, const Growth& growth) noexcept {
    if (const Found found = try_pop(size_class); found.segment != nullptr) return found;
    const bool cached = size_class != segment_class::none;
    if (size_class == own_->first_class || size_class == own_->local_class) review_starts();
    const auto take_cached = [&] {
        const std::size_t needed = std::max(growth.least, growth.modest);
        return cached ? service_.take_segment(*own_, size_class, needed) : nullptr;
    };
    if (std::byte* segment = take_cached()) return {segment, size_class};
    if (SegmentHeader* header =
            service_.lease_segment(growth.least, cached ? growth.modest : 0, false, nullptr)) {
        return Found::uncached(header);
    }
    return {take_cached(), size_class};  // That trimmed, which may have brought in part of a slab.
}

std::size_t SegmentChoice::out(std::size_t size_class) const noexcept {
    const SegmentStack& stack = own_->stacks[size_class];
    // The count of those drawn includes the ones that other threads have ended and trimmed.
    const std::size_t drawn =
        std::min<std::size_t>(stack.drawn.load(std::memory_order_relaxed),
                              service_.caches().depot().population(size_class));
    return drawn - std::min(drawn, own_->idle(size_class));
}

// The inline path takes whatever is idle, so that is bounded too. A crowd that gathers in each
// frame would otherwise take all that blocks of this size have drawn, and they would draw ever
// more.
bool SegmentChoice::is_within(std::size_t size_class, std::size_t count) const noexcept {
    const std::size_t room = segment_class::tables.room[size_class];
    const std::size_t overshoot = std::min(SegmentDepot::batch_size(room), 1_MiB / room);
    return out(size_class) < count && own_->idle(size_class) <= count + overshoot;
}

bool SegmentChoice::may_be_generous(std::size_t size_class, Storage storage) const noexcept {
    return is_within(size_class, generous_count(size_class, storage));
}

bool SegmentChoice::may_have_units() const noexcept {
    std::size_t open = 0;
    for (std::size_t each = 0; each != segment_class::none && open < few; ++each) open += out(each);
    return open < few && may_be_generous(own_->unit_class, Storage::local);
}

SegmentChoice::Open SegmentChoice::open_beside(std::size_t usual) noexcept {
    const auto& room = segment_class::tables.room;
    // One Scratch may have any number of much larger ones, which say nothing of the others.
    const std::size_t largest = std::min(4 * room[usual], 2 * max_usual);
    Open open;
    for (std::size_t each = 0; room[each] <= largest; ++each) {
        // The count includes those that other threads have ended.
        const std::size_t segments = out(each);
        std::uint32_t& count = own_->further[each];
        count = static_cast<std::uint32_t>(std::min<std::size_t>(count, segments));
        if (each == usual) continue;
        open.scratches += segments - count;
        open.further_bytes += count * room[each];
    }
    return open;
}

bool SegmentChoice::may_have_usual(Storage storage) noexcept {
    const std::size_t usual = own_->usual.size_class();
    const std::size_t room = segment_class::tables.room[usual];
    if (room <= 256) return true;  // That is about what the smallest chain takes.
    const Open open = open_beside(usual);
    // It may have been learnt from temporaries, and be far more than a crowd needs.
    const bool suits = open.scratches < few || open.scratches * room <= 4 * open.further_bytes;
    const std::size_t anyway = storage == Storage::local ? local_count : suits ? few : 0;
    if (is_within(usual, std::min(anyway, 8_MiB / room)) && service_.can_spare(room)) return true;
    if (!suits || !service_.can_spare(0)) return false;
    const std::size_t existing = service_.caches().depot().population(usual) * room;
    const std::size_t bytes =
        own_->usual.allowance(open.further_bytes, existing, own_->idle(usual) != 0);
    return is_within(usual, divide_up(bytes, room));
}

// The highest class, from `size_class` down, that a block of the class `fitting` may still have.
std::size_t SegmentChoice::lowered(std::size_t size_class, std::size_t fitting,
                                   Storage storage) noexcept {
    const std::size_t usual = own_->usual.size_class();
    const std::size_t small = storage == Storage::local ? segment_class::locals : small_class;
    while (fitting < size_class) {
        if (size_class <= own_->unit_class && may_be_generous(size_class, storage)) break;
        if (size_class == usual && may_have_usual(storage)) break;
        const bool has_small = size_class > small && may_be_generous(small, storage);
        size_class = std::max(has_small ? small : 0, usual < size_class ? usual : 0);
    }
    return size_class;
}

// A stack also fills with segments that blocks of its size needed, on this thread or another. Small
// Scratches take those inline, and might never find it empty, however many they are.
void SegmentChoice::review_starts() noexcept {
    own_->received = 0;
    own_->start_at(lowered(own_->first_class, 0, Storage::other),
                   lowered(own_->local_class, 0, Storage::local));
}

SegmentChoice::Found SegmentChoice::first(std::size_t block, const Growth& growth,
                                          Storage storage) noexcept {
    if (own_->usual.is_stale()) forget_usual();
    // While memory is watched, every segment is in a chain, and needs room for a header.
    const std::size_t fitting =
        std::max<std::size_t>(segment_class::of(block), annotate::watched());
    // A local one lowers the others' class too, or they would take inline what it draws.
    const bool local = storage == Storage::local;
    const auto kept = [&](std::size_t start, Storage whose) {
        return own_->idle(start) != 0 ? start : lowered(start, fitting, whose);
    };
    own_->start_at(kept(own_->first_class, Storage::other),
                   local ? kept(own_->local_class, storage) : own_->local_class);
    if (const std::size_t generous = local ? own_->local_class : own_->first_class;
        fitting < generous) {
        const Found found = take_first(generous, growth);
        return found.segment != nullptr ? found : take(fitting, growth);
    }
    // Before it asks for more, a thread that is no longer crowded goes back to the whole units.
    const std::size_t unit = own_->unit_class;
    if (fitting < unit && own_->idle(fitting) == 0 && own_->idle(unit) != 0 && may_have_units()) {
        own_->start_at(unit, own_->local_class);
        return take_first(unit, growth);
    }
    return take_first(fitting, growth);
}

SegmentChoice::Found SegmentChoice::take_first(std::size_t size_class,
                                               const Growth& growth) noexcept {
    const SegmentStack& stack = own_->stacks[size_class];
    const bool draws = own_->idle(size_class) == 0;
    Found found = take(size_class, growth);
    const std::size_t drawn = draws ? stack.size() + 1 : 0;
    if (size_class != 0 && size_class == own_->usual.size_class()) {
        found.probe = found.size_class == size_class;
        found.probe ? own_->usual.note_probe() : forget_usual();
    }
    count(drawn);  // A thread may start many before the first one ends.
    return found;
}

SegmentChoice::Found SegmentChoice::next(std::size_t block, const Growth& growth) noexcept {
    if (growth.huge) return take(segment_class::huge, growth);
    std::size_t size_class =
        std::max(segment_class::of(std::max(block, growth.room)), segment_class::bare + 1);
    // While the thread has few open, a slab would cost more than it saves.
    const std::size_t unit = own_->unit_class;
    if (size_class < unit && own_->first_class >= unit && may_be_generous(unit, Storage::other))
        size_class = unit;
    // Not the usual class, whose own segments must not seem to vouch for it.
    if (size_class == own_->usual.size_class()) size_class += size_class == small_class ? 2 : 1;
    return take(size_class, growth);
}

SegmentChoice::Found SegmentChoice::roomy(std::size_t block) noexcept {
    if (!service_.can_spare(0)) return {};
    for (std::size_t size_class = segment_class::huge - 1; size_class > segment_class::of(block);
         --size_class) {
        // Each loan may make the thread draw another, so a class that has several lends none.
        const SegmentStack& stack = own_->stacks[size_class];
        if (stack.size() == 0 || stack.drawn.load(std::memory_order_relaxed) > 4) continue;
        if (const Found found = try_pop(size_class); found.segment != nullptr) return found;
    }
    return {};
}

std::byte* SegmentChoice::header_place() noexcept {
    if (std::byte* place = try_pop(segment_class::bare).segment) return place;
    if (std::byte* place = service_.take_segment(*own_, segment_class::bare, 1)) return place;
    service_.service().trim();
    return service_.take_segment(*own_, segment_class::bare, 1);
}

void SegmentChoice::note_outgrown(std::size_t size_class, std::size_t needed,
                                  bool sparse) noexcept {
    // Small blocks that have filled a unit are so many that one more segment does not show.
    if (needed > max_usual || (!sparse && size_class >= segment_class::of(48_KiB))) return;
    own_->usual.note_outgrown(segment_class::of(needed));
    if (size_class < own_->local_class) ++own_->others_outgrown;
}

void SegmentChoice::end_own(SegmentStack& home, std::byte* segment) noexcept {
    const std::size_t size_class = own_->class_of(home);
    if (!home.try_push(segment)) {
        own_->collect(size_class);
        if (!home.try_push(segment)) service_.overflow(own_, segment, size_class, false);
    }
    if (!own_->pulse.count_down()) return;
    const bool settled = route(size_class);
    beat();
    if (!settled) own_->pulse.limit_skips(skips_while_learning);
}

// Segments of one class come back in the order of their addresses, which the processor foresees.
// Those of several get shuffled. Waiting then pays, if they are too many for the nearer caches and
// enough are idle to make a batch. False while that is about to begin, or has just begun or ended.
bool SegmentChoice::route(std::size_t size_class) noexcept {
    constexpr std::size_t many = 4096;
    if (size_class == own_->local_class && size_class != own_->first_class) return true;
    SegmentStack& stack = own_->stacks[size_class];
    own_->recent_classes = own_->recent_classes << 8U | size_class;
    if (own_->first_class == segment_class::bare)
        own_->start_at(segment_class::bare, own_->local_class);
    const bool mixed = !own_->all_recent_are(size_class);
    const bool waited = stack.home != &stack;
    const bool would_pay = mixed && out(size_class) >= many;
    const bool wait =
        would_pay && std::min(own_->idle(size_class), SegmentDepot::batch_size(stack.room)) >=
                         (waited ? 8U : 24U);
    stack.home = wait ? &own_->waiting[size_class] : &stack;
    return wait == would_pay && wait == waited;
}

void SegmentChoice::beat() noexcept {
    count(0);
    ServiceAccess::beat(*own_);
    const std::size_t usual = own_->usual.size_class();
    if (usual != 0 && (usual == own_->first_class || usual == own_->local_class)) {
        own_->close_inline_path();  // For a probe.
        own_->pulse.limit_skips(skips_while_learning);
    }
}

// Those that have ended, and those that have been drawn for.
void SegmentChoice::count(std::size_t drawn) noexcept {
    const std::size_t scratches = own_->pulse.take_calls() + drawn;
    if (!own_->usual.count(static_cast<std::ptrdiff_t>(scratches))) return;
    if (!own_->usual.any_outgrown()) return own_->usual.judge(0);
    const std::size_t others = std::exchange(own_->others_outgrown, 0);
    const bool only_locals = others == 0 && own_->local_class != own_->first_class;
    // Locals with room to spare would hide how many of the others have none. So they then join the
    // others' class, and all learn as one.
    const bool join = 16 * others >= own_->usual.counted();
    own_->usual.judge(service_.can_spare(0) ? segment_class::of(max_usual) : own_->unit_class);
    const std::size_t usual = own_->usual.size_class();
    const auto raised = [&](std::size_t start, Storage storage) {
        return start < usual && may_have_usual(storage) ? usual : start;
    };
    const std::size_t first = std::max(own_->first_class, may_have_units() ? own_->unit_class : 0);
    own_->start_at(only_locals ? first : raised(first, Storage::other),
                   join ? 0 : raised(own_->local_class, Storage::local));
}

void SegmentChoice::forget_usual() noexcept {
    own_->usual.forget();
    own_->start_at(own_->unit_class, own_->unit_class);
    review_starts();
}

}  // namespace varena::detail
