#include "binding.hpp"

namespace varena::python {
namespace {

std::shared_ptr<Keeper> open_or_create(const std::optional<std::string>& name, bool is_path,
                                       std::size_t capacity, std::size_t max_participants,
                                       std::optional<unsigned> mode, bool remove_when_unused) {
    SharedArenaOptions options{.capacity = capacity,
                               .max_participants = max_participants,
                               .remove_when_unused = remove_when_unused};
    if (mode) options.mode = *mode;
    return Keeper::of(!name     ? SharedArena::create_anonymous(options)
                      : is_path ? SharedArena::open_or_create_at(*name, options)
                                : SharedArena::open_or_create(*name, options));
}

bool remove(const std::string& name, bool is_path) {
    return is_path ? SharedArena::remove_at(name) : SharedArena::remove(name);
}

Queue make_queue(Keeper& keeper, std::string_view name, std::size_t capacity,
                 std::optional<std::size_t> max_failures, bool reopen) {
    const SharedQueueOptions options{
        .capacity = capacity, .max_failures = max_failures.value_or(unlimited), .reopen = reopen};
    return {keeper.shared_from_this(), SharedQueue::open_or_create(keeper.arena(), name, options)};
}

Queue open_queue(Keeper& keeper, std::string_view name) {
    return {keeper.shared_from_this(), SharedQueue::open(keeper.arena(), name)};
}

void publish_block(Keeper& keeper, std::string_view name, Block& block, double deadline) {
    hand_over({&keeper, nullptr, deadline}, block, [&](Kept& kept) {
        keeper.publish(kept, name);
        return true;
    });
}

void publish(Keeper& keeper, std::string_view name, const py::list& pieces, const py::list& arrays,
             double deadline) {
    Block block = store({&keeper, nullptr, deadline}, pieces, arrays);
    publish_block(keeper, name, block, deadline);
}

std::optional<py::list> find(Keeper& keeper, std::string_view name) {
    const std::shared_ptr<Kept> kept = keeper.find(name);
    return kept != nullptr ? std::optional{parts_in({kept, kept->bytes(), false})} : std::nullopt;
}

py::list names(Keeper& keeper) {
    py::list all;
    for (const std::string& name : keeper.arena().names()) all.append(py::bytes{name});
    return all;
}

/// The arena, without what dead processes and forked children have left in it.
SharedArena& tidy(Keeper& keeper) {
    keeper.collect();
    keeper.arena().reap();
    return keeper.arena();
}

}  // namespace

void bind_arena(py::module_& module) {
    py::class_<Keeper, std::shared_ptr<Keeper>>(module, "Arena")
        .def_static("open_or_create", open_or_create)
        .def_static("from_fd", [](int fd) { return Keeper::of(SharedArena::from_fd(fd)); })
        .def_static("remove", remove)
        .def("fd", [](Keeper& keeper) { return keeper.arena().fd(); })
        .def("capacity", &Keeper::capacity)
        .def("make_queue", make_queue)
        .def("open_queue", open_queue)
        .def("publish", publish)
        .def("publish_draft", publish_block)
        .def("find", find)
        .def("unpublish",
             [](Keeper& keeper, std::string_view name) { return keeper.arena().unpublish(name); })
        .def("names", names)
        .def("used", [](Keeper& keeper) { return tidy(keeper).stats().used; })
        .def("trim", [](Keeper& keeper) { return tidy(keeper).trim(); })
        .def("check", [](Keeper& keeper) { return keeper.arena().check().problems; });
}

}  // namespace varena::python
