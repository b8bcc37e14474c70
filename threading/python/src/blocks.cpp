// Getting a block, and passing it on.

#include "waiting.hpp"

namespace varena::python {
namespace {

/// The library waits a quarter of a second for a sign that room will come, and no slice is as long.
constexpr int most_refusals = 7;

}  // namespace

const std::shared_ptr<Kept>& Block::filled() const {
    if (kept == nullptr) throw py::value_error("varena: the draft has been put or published");
    return kept;
}

std::shared_ptr<Kept> allocate(const Destination& to, std::size_t size) {
    std::shared_ptr<Kept> kept;
    std::exception_ptr refusal;
    int refusals = 0;
    bool had_hope = false;
    const auto is_over = [&](Seconds length) {
        try {
            kept = to.keeper->allocate(size, to.queue, length);
            had_hope = true;
            refusals = 0;
        } catch (const OutOfMemory&) {
            if (++refusals > most_refusals) throw;
            refusal = std::current_exception();
        }
        return kept != nullptr || (to.queue != nullptr && to.queue->closed());
    };
    if ((size < least_slow_size && is_over({})) || wait_until(to.deadline, *to.keeper, is_over)) {
        if (kept == nullptr) raise_closed();
        return kept;
    }
    if (!had_hope) std::rethrow_exception(refusal);
    raise_arena_full(*to.keeper, size);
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
