#pragma once

#include <concepts>
#include <iterator>
#include <ranges>
#include <type_traits>
#include <utility>

#include <tbb/blocked_range.h>
#include <tbb/parallel_for.h>
#include <tbb/parallel_for_each.h>
#include <tbb/parallel_reduce.h>
#include <tbb/partitioner.h>
#include <tbb/task_group.h>

#include <varena/threading/scratch.hpp>

/// oneTBB's algorithms, with a fresh `Scratch&` as the last argument of each call of the body.
///
/// Each takes an optional `ArenaService&` first. After the body come the arguments that oneTBB
/// takes there: a partitioner, a `tbb::task_group_context`, or both.
///
/// They may be called in a constructor that `make` runs. The copies of containers that their tasks
/// make still go to the heap.
namespace varena {

namespace detail {

template <class R>
concept SplittableRange = std::constructible_from<R, R&, tbb::split> && requires(const R& range) {
    { range.is_divisible() } -> std::convertible_to<bool>;
};

template <class T, class... Choices>
concept OneOf = (std::same_as<std::remove_cvref_t<T>, Choices> || ...);

template <class T>
concept Scheduling =
    OneOf<T, tbb::auto_partitioner, tbb::simple_partitioner, tbb::static_partitioner,
          tbb::affinity_partitioner, tbb::task_group_context>;

template <class Body, class Item>
concept ItemBody = std::invocable<const Body&, Item, Scratch&>;

template <class Body, class Item>
concept FeedingBody =
    std::invocable<const Body&, Item, tbb::feeder<std::remove_cvref_t<Item>>&, Scratch&>;

template <class Body, class Iterator>
concept ForEachBody = ItemBody<Body, std::iter_reference_t<Iterator>> ||
                      FeedingBody<Body, std::iter_reference_t<Iterator>>;

/// Calls `body(args..., scratch)`. It accepts just the arguments that the body does, which is how
/// oneTBB tells whether a body wants a feeder.
template <Object Body>
struct WithScratch {
    ArenaService* service;
    const Body* body;

    template <class... Args>
        requires std::invocable<const Body&, Args..., Scratch&>
    auto operator()(Args&&... args) const {
        Scratch scratch{*service};
        return (*body)(std::forward<Args>(args)..., scratch);
    }
};

/// The same for a reduction. The value leaves as a plain copy, since it may be on the scratch.
template <std::copyable Value, Object Body>
struct ReduceWithScratch {
    ArenaService* service;
    const Body* body;

    template <Object Range>
    Value operator()(Range& part, const Value& sum) const {
        Scratch scratch{*service};
        const Value result = (*body)(part, sum, scratch);
        return Value(result);
    }
};

}  // namespace detail

/// `body(part, scratch)` for each part of a range.
template <detail::SplittableRange Range, detail::ItemBody<Range&> Body, detail::Scheduling... More>
void parallel_for(ArenaService& service, const Range& range, Body body, More&&... more) {
    const detail::CopyTarget none;
    tbb::parallel_for(range, detail::WithScratch<Body>{&service, &body}, more...);
}

template <detail::SplittableRange Range, detail::ItemBody<Range&> Body, detail::Scheduling... More>
void parallel_for(const Range& range, Body body, More&&... more) {
    varena::parallel_for(default_service(), range, std::move(body), more...);
}

/// `body(index, scratch)` for each index in [first, last).
template <std::integral Index, detail::ItemBody<Index> Body, detail::Scheduling... More>
void parallel_for(ArenaService& service, Index first, Index last, Body body, More&&... more) {
    const detail::CopyTarget none;
    tbb::parallel_for(first, last, detail::WithScratch<Body>{&service, &body}, more...);
}

template <std::integral Index, detail::ItemBody<Index> Body, detail::Scheduling... More>
void parallel_for(Index first, Index last, Body body, More&&... more) {
    varena::parallel_for(default_service(), first, last, std::move(body), more...);
}

/// The same for `first`, `first + step` and so on. Throws `std::invalid_argument` unless `step` is
/// positive.
template <std::integral Index, detail::ItemBody<Index> Body, detail::Scheduling... More>
void parallel_for(ArenaService& service, Index first, Index last, std::type_identity_t<Index> step,
                  Body body, More&&... more) {
    const detail::CopyTarget none;
    tbb::parallel_for(first, last, step, detail::WithScratch<Body>{&service, &body}, more...);
}

template <std::integral Index, detail::ItemBody<Index> Body, detail::Scheduling... More>
void parallel_for(Index first, Index last, std::type_identity_t<Index> step, Body body,
                  More&&... more) {
    varena::parallel_for(default_service(), first, last, step, std::move(body), more...);
}

/// `body(part, value, scratch)` returns `value` with the part folded in, and `join(left, right)`
/// combines two values. A container that the body returns may be on the scratch, but no view may.
template <detail::SplittableRange Range, std::copyable Value,
          std::invocable<Range&, const Value&, Scratch&> Body,
          std::invocable<const Value&, const Value&> Join, detail::Scheduling... More>
Value parallel_reduce(ArenaService& service, const Range& range, const Value& identity, Body body,
                      Join join, More&&... more) {
    const detail::CopyTarget none;
    return tbb::parallel_reduce(
        range, identity, detail::ReduceWithScratch<Value, Body>{&service, &body}, join, more...);
}

template <detail::SplittableRange Range, std::copyable Value,
          std::invocable<Range&, const Value&, Scratch&> Body,
          std::invocable<const Value&, const Value&> Join, detail::Scheduling... More>
Value parallel_reduce(const Range& range, const Value& identity, Body body, Join join,
                      More&&... more) {
    return varena::parallel_reduce(default_service(), range, identity, std::move(body),
                                   std::move(join), more...);
}

/// `body(item, scratch)`, or `body(item, feeder, scratch)`, for each item. oneTBB takes a context
/// here, but no partitioner.
template <std::input_iterator Iterator, detail::ForEachBody<Iterator> Body,
          std::same_as<tbb::task_group_context>... Context>
void parallel_for_each(ArenaService& service, Iterator first, Iterator last, Body body,
                       Context&... context) {
    const detail::CopyTarget none;
    tbb::parallel_for_each(first, last, detail::WithScratch<Body>{&service, &body}, context...);
}

template <std::input_iterator Iterator, detail::ForEachBody<Iterator> Body,
          std::same_as<tbb::task_group_context>... Context>
void parallel_for_each(Iterator first, Iterator last, Body body, Context&... context) {
    varena::parallel_for_each(default_service(), first, last, std::move(body), context...);
}

template <std::ranges::common_range Items, detail::ForEachBody<std::ranges::iterator_t<Items>> Body,
          std::same_as<tbb::task_group_context>... Context>
void parallel_for_each(ArenaService& service, Items&& items, Body body, Context&... context) {
    varena::parallel_for_each(service, std::ranges::begin(items), std::ranges::end(items),
                              std::move(body), context...);
}

template <std::ranges::common_range Items, detail::ForEachBody<std::ranges::iterator_t<Items>> Body,
          std::same_as<tbb::task_group_context>... Context>
void parallel_for_each(Items&& items, Body body, Context&... context) {
    varena::parallel_for_each(default_service(), items, std::move(body), context...);
}

}  // namespace varena
