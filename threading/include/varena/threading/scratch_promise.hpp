#pragma once

#include <concepts>
#include <cstddef>
#include <type_traits>

#include <varena/core/heap_allocator.hpp>
#include <varena/threading/scratch.hpp>

namespace varena {

/// A base for a coroutine's `promise_type`. The frame then comes from the coroutine's first
/// `Scratch&` argument, or from the heap if it has none, or has over 16 arguments.
///
/// The `Scratch` must outlive the coroutine and stay where it is, so take it by reference. Starting
/// and destroying the coroutine are uses of it, which one thread at a time may make.
class ScratchPromise {
    /// Any argument of a coroutine.
    struct Any {
        Any() noexcept : scratch(nullptr) {}
        Any(Scratch& argument) noexcept : scratch(&argument) {}
        template <class T>
            requires(!std::convertible_to<T, Scratch&> && !std::same_as<std::decay_t<T>, Any>)
        Any(T&& /*argument*/) noexcept : Any() {}

        Scratch* scratch;
    };

public:
    // This is no template, since GCC would warn that it does not match `operator delete`.
    static void* operator new(std::size_t size, Any a = {}, Any b = {}, Any c = {}, Any d = {},
                              Any e = {}, Any f = {}, Any g = {}, Any h = {}, Any i = {},
                              Any j = {}, Any k = {}, Any l = {}, Any m = {}, Any n = {},
                              Any o = {}, Any p = {}) {
        return allocate(size, a, b, c, d, e, f, g, h, i, j, k, l, m, n, o, p);
    }

    static void operator delete(void* frame, std::size_t size) noexcept {
        Scratch* const scratch = owner_of(frame, size);
        if (scratch == nullptr) [[unlikely]]
            return HeapAllocator::deallocate(frame);
        scratch->deallocate(frame, block_size(size));
    }

private:
    // The frame is followed by the address of its `Scratch`. Its block leaves no padding, which
    // would keep the frame before it from being the newest again.
    static std::size_t block_size(std::size_t size) noexcept {
        return detail::align_up(size + sizeof(Scratch*), default_alignment);
    }
    static Scratch*& owner_of(void* frame, std::size_t size) noexcept {
        return detail::pointer_to<Scratch*>(detail::address_of(frame) + block_size(size))[-1];
    }

    static void* allocate(std::size_t size, const std::same_as<Any> auto&... args) {
        Scratch* scratch = nullptr;
        ((scratch = scratch != nullptr ? scratch : args.scratch), ...);
        void* frame = scratch != nullptr
                          ? detail::Hooks::allocate(*scratch, block_size(size), default_alignment,
                                                    detail::Fill::soon)
                          : detail::heap.allocate(block_size(size));
        owner_of(frame, size) = scratch;
        return frame;
    }
};

}  // namespace varena
