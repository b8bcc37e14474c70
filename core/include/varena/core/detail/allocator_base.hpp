#pragma once

#include <algorithm>
#include <cstddef>
#include <cstring>
#include <span>
#include <string_view>
#include <type_traits>
#include <utility>

#include <varena/core/concepts.hpp>
#include <varena/core/detail/finalizers.hpp>
#include <varena/core/errors.hpp>
#include <varena/core/literals.hpp>

namespace varena::detail {

/// Who destroys what `make` builds.
enum class Destruction : unsigned char {
    never,      ///< Memory is dropped in bulk, so only trivially destructible types are allowed.
    by_caller,  ///< The user calls `destroy`.
    automatic,  ///< The allocator has `add_finalizer<T>(block, count)`, and runs them.
};

/// The calls that all allocators share, in terms of `Self::try_allocate`, `Self::deallocate`,
/// `Self::name` and, where there is one, `Self::try_resize`.
template <Object Self, Destruction Policy>
class AllocatorBase {
public:
    /// Throws `OutOfMemory`, or `std::invalid_argument` if `align` is no power of two.
    [[nodiscard, gnu::always_inline]] void* allocate(std::size_t size,
                                                     std::size_t align = default_alignment) {
        return checked(self().try_allocate(size, align), size, align);
    }

    /// Resizes in place if it can, and otherwise moves the bytes. A null `block` allocates.
    /// When refused, it returns null and the old block stays as it was.
    [[nodiscard]] void* try_reallocate(void* block, std::size_t old_size, std::size_t new_size,
                                       std::size_t align = default_alignment) noexcept {
        if (block == nullptr) return self().try_allocate(new_size, align);
        if constexpr (ResizingAllocator<Self>) {
            if (is_power_of_two(align) && address_of(block) % align == 0 &&
                self().try_resize(block, old_size, new_size)) {
                return block;
            }
        }
        void* moved = self().try_allocate(new_size, align);
        if (moved == nullptr) return nullptr;
        // An empty block can share its address with the next one.
        std::memmove(moved, block, std::min(old_size, new_size));
        self().deallocate(block, old_size, align);
        return moved;
    }

    /// As `try_reallocate`, but throws as `allocate` does.
    [[nodiscard]] void* reallocate(void* block, std::size_t old_size, std::size_t new_size,
                                   std::size_t align = default_alignment) {
        return checked(try_reallocate(block, old_size, new_size, align), new_size, align);
    }

    /// Builds a `T` from parentheses, or an aggregate from braces.
    template <Object T, class... Args>
        requires Makeable<T, Args...>
    [[gnu::always_inline]] T* make(Args&&... args) {
        return build<T>(1, [&](void* place) {
            if constexpr (std::constructible_from<T, Args...>) {
                ::new (place) T(std::forward<Args>(args)...);
            } else {
                ::new (place) T{std::forward<Args>(args)...};
            }
        });
    }

    /// `count` value-initialised objects. If a constructor throws, those built are destroyed.
    template <std::default_initializable T>
    [[gnu::always_inline]] std::span<T> make_array(std::size_t count) {
        return {build<T>(count, [](void* place) { ::new (place) T(); }), count};
    }

    /// A copy of `text`, followed by a NUL that the view does not include.
    std::string_view copy(std::string_view text) {
        auto* chars = static_cast<char*>(self().allocate(saturating_add(text.size(), 1), 1));
        chars[text.copy(chars, text.size())] = '\0';
        return {chars, text.size()};
    }

    /// Destroys and frees what `make<T>` gave, for the same `T`. Ignores null.
    template <Object T>
        requires(Policy == Destruction::by_caller)
    void destroy(T* object) noexcept {
        if (object != nullptr) destroy(std::span<T>{object, 1});
    }

    /// Destroys and frees what `make_array<T>` gave.
    template <Object T>
        requires(Policy == Destruction::by_caller)
    void destroy(std::span<T> array) noexcept {
        destroy_backwards(array.data(), array.size());
        self().deallocate(const_cast<std::remove_cv_t<T>*>(array.data()), array.size_bytes(),
                          alignof(T));
    }

protected:
    static void* checked(void* block, std::size_t size, std::size_t align) {
        if (block == nullptr) [[unlikely]]
            raise_refusal(Self::name, size, align);
        return block;
    }

private:
    Self& self() noexcept { return static_cast<Self&>(*this); }

    template <Object T, std::invocable<void*> Construct>
    [[gnu::always_inline]] T* build(std::size_t count, Construct construct) {
        constexpr bool trivial = std::is_trivially_destructible_v<T>;
        static_assert(trivial || Policy != Destruction::never,
                      "this allocator never runs destructors: make the object in a "
                      "varena::ScopeStack over it, or in a varena::Scratch");
        constexpr bool finalized = !trivial && Policy == Destruction::automatic;
        constexpr std::size_t offset = finalized ? Finalizer::offset<T> : 0;
        constexpr std::size_t align = std::max(alignof(T), finalized ? alignof(Finalizer) : 1);

        const std::size_t size = saturating_add(saturating_multiply(count, sizeof(T)), offset);
        void* block = self().allocate(size, align);
        auto* first = pointer_to<std::remove_cv_t<T>>(address_of(block) + offset);
        std::size_t built = 0;
        Undo undo{[&] {
            destroy_backwards(first, built);
            self().deallocate(block, size, align);
        }};
        for (; built != count; ++built) construct(first + built);
        undo.dismiss();
        if constexpr (finalized) self().template add_finalizer<T>(block, count);
        return first;
    }
};

}  // namespace varena::detail
