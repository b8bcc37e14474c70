// Getting a block, and passing it on.

#include "waiting.hpp"

namespace varena::python {

const std::shared_ptr<Kept>& Block::filled() const {
    if (kept == nullptr) throw py::value_error("varena: the draft has been put or published");
    return kept;
}

void leave_room(const Destination& to, NextMessage next) {
    const auto is_over = [&](Seconds length) {
        return to.keeper->hold_back(*to.queue, next, length);
    };
    if (!is_over({}) && !wait_until(to.deadline, *to.keeper, is_over))
        raise_backlog(to.keeper->capacity());
}

std::shared_ptr<Kept> allocate(const Destination& to, std::size_t size) {
    if (to.queue != nullptr) leave_room(to, {size, false});
    std::shared_ptr<Kept> kept = size < least_slow_size ? to.keeper->try_allocate(size) : nullptr;
    if (kept != nullptr) return kept;
    try {
        WithoutGil others_run;
        kept = to.keeper->allocate(size, to.queue, Seconds{to.deadline - now()},
                                   [&] { others_run.handle_signals(); });
    } catch (const OutOfMemory& error) {
        if (now() < to.deadline || size >= to.keeper->capacity()) throw;
        raise_arena_full(error);
    }
    if (kept == nullptr) raise_closed();
    return kept;
}

bool hand_over(const Destination& to, Block& block, const std::function<bool(Kept&)>& use) {
    if (block.filled().use_count() != 1) {
        throw py::buffer_error(
            "varena: an array still views the draft; delete it, and all its slices, first");
    }
    // Other threads may run meanwhile, and must not take a view.
    const std::shared_ptr<Kept> kept = std::move(block.kept);
    detail::Undo give_back{[&] { block.kept = kept; }};
    std::shared_ptr<Kept> given = kept;
    if (!to.keeper->may_hand_over(*kept)) {
        given = allocate(to, kept->bytes().size());
        copy_bytes(kept->bytes(), given->bytes().data());
    }
    if (!use(*given)) return false;
    give_back.dismiss();
    return true;
}

}  // namespace varena::python
