#pragma once

#include <pybind11/stl.h>

#include "box.hpp"
#include "shared/keeping/keeper.hpp"

/// The module `varena._native`, whose calls `_native.pyi` lists. It turns the library's calls into
/// Python's, and leaves NumPy and pickling to the package around it.
namespace varena::python {

using detail::shared::Keeper;
using detail::shared::Kept;
using detail::shared::NextMessage;

/// Bytes that NumPy can view. Each array that does keeps this object, and so `owner`.
struct Memory {
    static constexpr auto python_name = "varena._native.Memory";

    std::shared_ptr<const void> owner;
    std::span<std::byte> bytes;
    bool writable;
};

/// A block that is being filled. It is empty during and after a send.
struct Block {
    static constexpr auto python_name = "varena._native.Block";

    std::shared_ptr<Kept> kept;

    /// Throws `ValueError` if it is empty.
    [[nodiscard]] const std::shared_ptr<Kept>& filled() const;
};

/// Where a block is to go, and until when that may wait. `queue` is null if there is none yet.
struct Destination {
    Keeper* keeper;
    SharedQueue* queue;
    double deadline;
};

// blocks.cpp

/// Waits while the queue's backlog is too large, and throws at the deadline.
void leave_room(const Destination& to, NextMessage next);

/// Waits for room, and throws if none comes.
std::shared_ptr<Kept> allocate(const Destination& to, std::size_t size);

/// Gives `use` the block, or a copy if the keeper may not hand that over, and empties `block` if
/// `use` returns true. Throws `BufferError` while the block has a view.
bool hand_over(const Destination& to, Block& block, const std::function<bool(Kept&)>& use);

// parts.cpp

/// A block with a pickle made of `pieces`, if there are any, and then `arrays`: pairs of a type and
/// an object with the buffer protocol.
Block store(const Destination& to, const py::list& pieces, const py::list& arrays);

/// The type, the item size, the shape and the values of each stored array in such a block.
py::list parts_in(const Memory& block);

void bind_parts(py::module_& module);

// errors.cpp

[[noreturn]] void raise_closed();
[[noreturn]] void raise_arena_full(const OutOfMemory& error);
[[noreturn]] void raise_backlog(std::size_t capacity);
void translate_errors();

// arena.cpp and queue.cpp

/// A queue with its arena.
struct Queue {
    static constexpr auto python_name = "varena._native.Queue";

    std::shared_ptr<Keeper> keeper;
    SharedQueue shared;
};

void bind_arena(py::module_& module);
void bind_queue(py::module_& module);

}  // namespace varena::python
