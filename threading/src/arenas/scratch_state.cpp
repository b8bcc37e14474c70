#include <varena/core/detail/annotations.hpp>
#include <varena/core/detail/exclusive_use.hpp>
#include <varena/threading/detail/arenas/scratch_state.hpp>

#include "arenas/segment_choice.hpp"

namespace varena::detail {
namespace {

std::size_t class_at(ScratchHome home) noexcept {
    return static_cast<std::size_t>(&home.stack() - home.cache()->stacks.data());
}

// Writes into the header what the inline path left out, since the chain may now grow.
void leave_inline_path(ScratchState& state) noexcept {
    if (!state.home.is_stack()) return;
    const std::size_t size_class = class_at(state.home);
    const bool sparse = size_class >= segment_class::of(64_KiB);
    state.chain.live()->set_tag(SegmentTag{size_class, state.home.cache()->thread, sparse}.bits());
    state.home = ScratchHome{state.home.service()};
}

// `put_back` gets no cursor, and must know how far to mark. While watched, every call comes here.
void note_top(SegmentChain& chain) noexcept {
    if (chain.live() != nullptr) chain.live()->set_top(chain.cursor().top());
}

// A Scratch works on a copy of its state, so the live segment stands for it. If that has another
// top than the cursor, the copy was made while another thread was inside. Leave before the segment
// is given back, since another Scratch may then have it.
class Inside : public ExclusiveUse {
public:
    explicit Inside(SegmentChain& chain) noexcept : Inside(chain.live(), chain.cursor()) {}

private:
    Inside(const SegmentHeader* live, const BumpCursor& cursor) noexcept
        : Inside(live, cursor, live != nullptr && cursor.closed()) {}
    Inside(const SegmentHeader* live, const BumpCursor& cursor, bool watched) noexcept
        : ExclusiveUse(watched, live, "Scratch") {
        if (watched && !overlapped() && !live->has_top(cursor.top())) report(live, "Scratch");
    }
};

}  // namespace

void* ScratchState::grow(std::size_t size, std::size_t align) noexcept {
    return add_segment(size, align);
}

void* ScratchState::add_segment(std::size_t size, std::size_t align) noexcept {
    Inside inside{chain};
    if (inside.overlapped()) {
        home = {};
        return nullptr;
    }
    const ServiceAccess service{home.service()};
    // Another copy of varena may end this Scratch, and have another default service.
    if (!home.is_stack()) home = ScratchHome{service.service()};
    const auto find_segment = [&](Growth& growth) -> SegmentHeader* {
        leave_inline_path(*this);
        if (SegmentHeader* empty = chain.drop_empty()) {
            inside.leave();
            service.give_back(empty);
        }
        SegmentCache* cache = service.local_cache();
        if (cache == nullptr)
            return service.lease_segment(growth.least, growth.room, growth.huge, nullptr);

        SegmentChoice choice{service, *cache};
        const std::size_t block = segment_class::padded(std::max<std::size_t>(size, 1), align);
        if (growth.sparse && std::exchange(cache->outgrown_size, 0) == size) {
            if (SegmentHeader* segment = choice.roomy(block)) {
                growth.room = 0;
                return segment;
            }
        }
        return chain.live() == nullptr ? choice.first(block, growth) : choice.next(block, growth);
    };
    void* block = allocate_in_chain(chain, service, size, align, find_segment);
    if (chain.cursor().closed()) note_top(chain);
    return block;
}

void ScratchState::deallocate_slow(void* block, std::size_t size) noexcept {
    Inside inside{chain};
    if (inside.overlapped()) return;
    SegmentHeader* emptied = chain.release_slow(block, size);
    if (chain.cursor().closed()) note_top(chain);
    inside.leave();
    ServiceAccess{home.service()}.give_back(emptied);
}

bool ScratchState::resize_slow(void* block, std::size_t old_size, std::size_t new_size) noexcept {
    const Inside inside{chain};
    if (inside.overlapped()) return false;
    const Undo leave{[this] {
        if (chain.cursor().closed()) note_top(chain);
    }};
    if (chain.try_resize(block, old_size, new_size)) return true;
    if (new_size <= max_dense_block || new_size > max_request) return false;
    const ServiceAccess service{home.service()};
    SegmentHeader* segment = chain.segment_ending_with(block, old_size);
    if (segment != nullptr && SegmentTag::of(*segment).size_class == segment_class::none) {
        const std::size_t missing = address_of(block) + new_size - segment->end();
        if (const std::size_t bytes = service.lease_after(*segment, missing)) {
            chain.lengthen(*segment, bytes);
            return chain.try_resize(block, old_size, new_size);
        }
    }
    if (SegmentCache* cache = service.local_cache()) cache->outgrown_size = new_size;
    return false;
}

void ScratchHome::put_back_slow(ScratchHome home, SegmentHeader* list) noexcept {
    const ServiceAccess access{home.service()};
    if (home.is_stack()) return access.keep(*list, class_at(home), home.cache()->thread);
    if (annotate::watched()) {
        for (const SegmentHeader* each = list; each != nullptr; each = each->next) {
            annotate::freed(pointer_to(each->begin()), each->top() - each->begin());
        }
    }
    if (SegmentCache* own = list->next != nullptr ? access.local_cache() : nullptr) {
        SegmentChoice{access, *own}.note_outgrown(SegmentTag::of(*list).size_class);
    }
    access.give_back(list);
}

}  // namespace varena::detail
