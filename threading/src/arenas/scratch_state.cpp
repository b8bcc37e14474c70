#include <varena/core/detail/annotations.hpp>
#include <varena/core/detail/exclusive_use.hpp>
#include <varena/core/errors.hpp>
#include <varena/threading/detail/arenas/scratch_state.hpp>

#include "arenas/segment_choice.hpp"

namespace varena::detail {
namespace {

using Found = SegmentChoice::Found;

std::span<std::byte> lone_segment(const ScratchState& state) noexcept {
    return {static_cast<std::byte*>(state.memory), state.home.stack().room};
}

SegmentHeader* live_header(const ScratchState& state) noexcept {
    return static_cast<SegmentHeader*>(state.memory);
}

SegmentChain chain_of(const ScratchState& state) noexcept {
    return {state.cursor, live_header(state)};
}

void store(ScratchState& state, SegmentChain& chain) noexcept {
    state.cursor = chain.cursor();
    state.memory = chain.live();
    // `put_back` gets no cursor, and must know how far to mark. While watched, all calls come here.
    if (state.cursor.closed() && chain.live() != nullptr) chain.live()->set_top(state.cursor.top());
}

// A Scratch works on a copy of its state, so the live segment stands for it. If that has another
// top than the cursor, the copy was made while another thread was inside. Leave before the segment
// is given back, since another Scratch may then have it.
class Inside : public ExclusiveUse {
public:
    explicit Inside(const ScratchState& state) noexcept
        : Inside(live_header(state), state.cursor,
                 state.memory != nullptr && state.cursor.closed()) {}

private:
    Inside(const SegmentHeader* live, const BumpCursor& cursor, bool watched) noexcept
        : ExclusiveUse(watched, live, "Scratch") {
        if (watched && !overlapped() && !live->has_top(cursor.top())) report(live, "Scratch");
    }
};

SegmentHeader& write_header(std::span<std::byte> segment, std::uint32_t tag) noexcept {
    using segment_class::overhead;
    return *SegmentHeader::create_unmarked({segment.data() - overhead, overhead + segment.size()},
                                           tag);
}

/// A call that the inline path could not serve, and the calling thread's side of the service.
class SlowPath {
public:
    explicit SlowPath(ScratchState& state) noexcept
        : state_(&state),
          service_(state.home.service()),
          own_(service_.local_cache()),
          storage_(state.home.storage()) {}

    void* allocate_beyond_lone(std::size_t size, std::size_t align) noexcept {
        const std::uintptr_t end = pass_probe();
        const std::uintptr_t block = align_up(state_->cursor.top(), align);
        // The inline path leaves an exact fit to this one too, so that counts as too small.
        if (block + size >= end && own_ != nullptr) {
            choice().note_outgrown(state_->home.size_class(),
                                   block + size + 1 - address_of(state_->memory),
                                   size > max_dense_block);
        }
        if (block < end && block + size <= end)
            return state_->cursor.bump_within(end, size, align, 0);
        return leave_lone_segment() ? allocate_in_new_segment(size, align) : nullptr;
    }

    void* allocate_in_chain(Inside& inside, std::size_t size, std::size_t align) noexcept {
        if (state_->memory != nullptr) {
            SegmentChain chain = chain_of(*state_);
            void* block = chain.try_fit(size, align);
            SegmentHeader* empty = block == nullptr ? chain.drop_empty() : nullptr;
            store(*state_, chain);
            if (block != nullptr) return block;
            if (empty != nullptr) return_early(inside, *empty);
        }
        return allocate_in_new_segment(size, align);
    }

    bool resize(void* block, std::size_t old_size, std::size_t new_size) noexcept {
        bool resized = false;
        if (state_->home.is_stack()) {
            BumpCursor& cursor = state_->cursor;
            const bool grows = new_size > old_size && cursor.is_newest(block, old_size);
            resized = cursor.resize_within(grows ? pass_probe() : cursor.limit(), block, old_size,
                                           new_size);
        } else {
            SegmentChain chain = chain_of(*state_);
            resized = chain.try_resize(block, old_size, new_size) ||
                      try_lengthen(chain, block, old_size, new_size);
            store(*state_, chain);
        }
        if (!resized && new_size > max_dense_block && own_ != nullptr)
            own_->outgrown_size = new_size;
        return resized;
    }

    void return_early(Inside& inside, SegmentHeader& emptied) noexcept {
        inside.leave();
        if (own_ != nullptr) choice().note_early_return();
        service_.give_back(&emptied, own_);
    }

private:
    [[nodiscard]] SegmentChoice choice() const noexcept { return {service_, *own_}; }

    void* allocate_in_new_segment(std::size_t size, std::size_t align) noexcept {
        // Another copy of varena may end this Scratch, and have another default service.
        state_->home = ScratchHome{service_.service()};
        SegmentChain chain = chain_of(*state_);
        const bool first = chain.live() == nullptr;
        Growth growth = plan_growth(chain, size, align, service_.huge_after());
        const Found found = find(growth, first, size, align);
        if (found.segment == nullptr) return nullptr;
        if (first && found.cached() && !annotate::watched()) return start(found, size, align);
        if (!first && found.cached()) ++own_->further[found.size_class];
        void* block = grow_chain(chain, header_of(found), found.size_class, growth, size, align);
        store(*state_, chain);
        return block;
    }

    Found find(Growth& growth, bool first, std::size_t size, std::size_t align) noexcept {
        if (own_ == nullptr) {
            return Found::uncached(
                service_.lease_segment(growth.least, growth.room, growth.huge, nullptr));
        }
        const std::size_t block = segment_class::padded(std::max<std::size_t>(size, 1), align);
        if (growth.sparse && std::exchange(own_->outgrown_size, 0) == size) {
            if (const Found found = choice().roomy(block); found.segment != nullptr) {
                growth.room = 0;
                return found;
            }
        }
        return first ? choice().first(block, growth, storage_) : choice().next(block, growth);
    }

    [[nodiscard]] SegmentHeader& header_of(const Found& found) const noexcept {
        auto* header = reinterpret_cast<SegmentHeader*>(found.segment - segment_class::overhead);
        if (!found.cached()) return *header;
        if (state_->cursor.closed()) annotate::accessible(header, sizeof(SegmentHeader));
        return write_header({found.segment, own_->stacks[found.size_class].room}, 0);
    }

    void* start(const Found& found, std::size_t size, std::size_t align) noexcept {
        SegmentStack& stack = own_->stacks[found.size_class];
        void* block = state_->start({found.segment, &stack}, size, align);
        if (found.probe) {
            const std::size_t room = UsualSize::probe_room(stack.room);
            state_->cursor.used() > room ? own_->usual.note_probe_passed()
                                         : state_->cursor.set_end(address_of(found.segment) + room);
        }
        return block;
    }

    // Returns the end of the lone segment, and lets the cursor go there if it was a probe's.
    std::uintptr_t pass_probe() noexcept {
        const std::uintptr_t end = address_of(state_->memory) + state_->home.stack().room;
        if (state_->cursor.limit() != end) {
            state_->cursor.set_end(end);
            if (own_ != nullptr) own_->usual.note_probe_passed();
        }
        return end;
    }

    // Gives it back if it is empty, and else gives it a header.
    bool leave_lone_segment() noexcept {
        const std::span<std::byte> segment = lone_segment(*state_);
        const std::size_t size_class = state_->home.size_class();
        const SegmentTag tag{size_class, state_->home.cache().thread,
                             size_class >= segment_class::of(64_KiB)};
        if (state_->cursor.used() == 0) {
            service_.keep(own_, segment.data(), size_class, tag.thread);
            state_->abandon();
        } else if (size_class != segment_class::bare) {
            SegmentHeader& header = write_header(segment, tag.bits());
            header.align_first_block(default_alignment);
            state_->memory = &header;
        } else {
            std::byte* place = own_ != nullptr ? choice().header_place() : nullptr;
            if (place == nullptr) return false;
            state_->memory = SegmentHeader::create_detached(place, segment, tag.bits());
        }
        return true;
    }

    bool try_lengthen(SegmentChain& chain, void* block, std::size_t old_size,
                      std::size_t new_size) const noexcept {
        if (new_size <= max_dense_block || new_size > max_request) return false;
        SegmentHeader* segment = chain.segment_ending_with(block, old_size);
        if (segment == nullptr || SegmentTag::of(*segment).size_class != segment_class::none) {
            return false;
        }
        const std::size_t bytes =
            service_.lease_after(*segment, address_of(block) + new_size - segment->end());
        if (bytes == 0) return false;
        chain.lengthen(*segment, bytes);
        return chain.try_resize(block, old_size, new_size);
    }

    ScratchState* state_;
    ServiceAccess service_;
    SegmentCache* own_;  // Null if the heap or the thread numbers are exhausted.
    Storage storage_;
};

bool try_collect(ScratchHome home, std::size_t size) noexcept {
    SegmentCache* own = ServiceAccess{home.service()}.find_cache();
    const std::size_t size_class = segment_class::of(size);
    if (own == nullptr || own->waiting[size_class].size() == 0) return false;
    own->collect(size_class);
    return true;
}

void give_back_lone(ScratchHome home, std::byte* segment) noexcept {
    const SegmentCache& taker = home.cache();
    const ServiceAccess service{*taker.service};
    SegmentCache* own = service.local_cache();
    if (own == &taker) return SegmentChoice{service, *own}.end_own(home.stack(), segment);
    service.keep(own, segment, home.size_class(), taker.thread);
    if (own != nullptr) SegmentChoice{service, *own}.note_end();
}

[[gnu::noinline]] void give_back_chain(ServiceAccess service, SegmentHeader* list) noexcept {
    for (auto* each = annotate::watched() ? list : nullptr; each != nullptr; each = each->next) {
        annotate::freed(pointer_to(each->begin()), each->top() - each->begin());
    }
    SegmentCache* own = service.local_cache();
    service.give_back(list, own);
    if (own != nullptr) SegmentChoice{service, *own}.note_end();
}

}  // namespace

void* ScratchState::grow(std::size_t size, std::size_t align) noexcept {
    return add_segment(size, align);
}

void* ScratchState::add_segment(std::size_t size, std::size_t align) noexcept {
    // With many open this comes up once in each batch, and needs none of the choices below.
    if (ScratchHome::Taken taken; memory == nullptr && align == default_alignment &&
                                  try_collect(home, size) &&
                                  home.try_take(size, home.storage(), taken)) {
        return start(taken, size, align);
    }
    Inside inside{*this};
    if (inside.overlapped()) {
        home = {};
        return nullptr;
    }
    if (!admissible(size, align)) return nullptr;
    SlowPath path{*this};
    return home.is_stack() ? path.allocate_beyond_lone(size, align)
                           : path.allocate_in_chain(inside, size, align);
}

void ScratchState::deallocate_slow(void* block, std::size_t size) noexcept {
    Inside inside{*this};
    if (inside.overlapped()) return;
    SegmentChain chain = chain_of(*this);
    SegmentHeader* emptied = chain.release_slow(block, size);
    store(*this, chain);
    if (emptied != nullptr) SlowPath{*this}.return_early(inside, *emptied);
}

bool ScratchState::resize_slow(void* block, std::size_t old_size, std::size_t new_size) noexcept {
    const Inside inside{*this};
    return !inside.overlapped() && SlowPath{*this}.resize(block, old_size, new_size);
}

bool ScratchState::owns(const void* block) const noexcept {
    return home.is_stack() ? contains(lone_segment(*this), block) : chain_of(*this).owns(block);
}

Stats ScratchState::stats() const noexcept {
    if (!home.is_stack()) return chain_of(*this).stats();
    const std::size_t held = home.stack().room + segment_class::overhead_of(home.size_class());
    return {.used = cursor.used(), .peak = cursor.peak(), .committed = held, .reserved = held};
}

void ScratchState::put_back_slow(ScratchHome home, void* memory) noexcept {
    if (home.is_stack()) return give_back_lone(home, static_cast<std::byte*>(memory));
    give_back_chain(ServiceAccess{home.service()}, static_cast<SegmentHeader*>(memory));
}

}  // namespace varena::detail
