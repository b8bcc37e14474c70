#pragma once

#include <algorithm>
#include <cstddef>
#include <cstring>
#include <span>
#include <string_view>
#include <type_traits>
#include <utility>

#include <varena/core/concepts.hpp>
#include <varena/core/detail/construction.hpp>
#include <varena/core/detail/container_blocks.hpp>
#include <varena/core/detail/finalizers.hpp>
#include <varena/core/errors.hpp>
#include <varena/core/literals.hpp>
#include <varena/core/std_allocator.hpp>

namespace varena::detail {

/// Who destroys what `make` builds.
enum class Destruction : unsigned char {
    never,      ///< Memory is dropped in bulk, so only trivially destructible types are allowed.
    by_caller,  ///< The user calls `destroy`.
    automatic,  ///< The allocator has `add_finalizer<T>(block, count)`, and runs them.
};

template <class A>
concept FreesWithoutSize = requires(A& allocator, void* block) { allocator.deallocate(block); };

template <class T, class A, class... Args>
concept MadeWith =
    Propagates<T, StdAllocator<void, A>, Args...> || Propagates<T, OtherAdapter<A>, Args...>;

/// The calls that all allocators share, in terms of `Self::try_allocate`, `Self::deallocate`,
/// `Self::name` and, where there is one, `Self::try_resize`.
template <Object Self, Destruction Policy>
class AllocatorBase {
public:
    /// Throws `OutOfMemory`, or `std::invalid_argument` if `align` is no power of two.
    [[nodiscard]] void* allocate(std::size_t size, std::size_t align = default_alignment) {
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

    /// Builds a `T` from parentheses, or an aggregate from braces. A container that can use this
    /// allocator gets it, unless `args` name one.
    template <Object T, class... Args>
        requires MadeWith<T, Self, Args...> || Makeable<T, Args...>
    T* make(Args&&... args) {
        return build<T, Policy>(
            1, alignof(T), [&](void* place) { construct<T>(place, std::forward<Args>(args)...); });
    }

    /// As `make`, but the allocator will never run the destructor, and keeps no record for it. That
    /// is for an object that holds nothing but memory of this allocator.
    template <Object T, class... Args>
        requires MadeWith<T, Self, Args...> || Makeable<T, Args...>
    T* make_without_destructor(Args&&... args) {
        return build<T, Destruction::by_caller>(
            1, alignof(T), [&](void* place) { construct<T>(place, std::forward<Args>(args)...); });
    }

    /// `count` value-initialised objects. If a constructor throws, those built are destroyed.
    /// Bytes are aligned as `new` aligns them.
    template <Object T>
        requires MadeWith<T, Self> || std::default_initializable<T>
    std::span<T> make_array(std::size_t count) {
        return build_array<T>(count, [&](void* place) { construct<T>(place); });
    }

    /// As `make_array`, but numbers and plain structs are left unset.
    template <Object T>
        requires MadeWith<T, Self> || std::default_initializable<T>
    std::span<T> make_array_for_overwrite(std::size_t count) {
        if constexpr (std::is_trivially_destructible_v<T> && !MadeWith<T, Self>) {
            return build_array<T>(count, [](void* place) { ::new (place) T; });
        } else {
            return make_array<T>(count);
        }
    }

    /// A copy of `text`, followed by a NUL that the view does not include.
    std::string_view copy(std::string_view text) {
        auto* chars = static_cast<char*>(self().allocate(saturating_add(text.size(), 1), 1));
        chars[text.copy(chars, text.size())] = '\0';
        return {chars, text.size()};
    }

    /// Destroys and frees what `make` gave, also through a base with a virtual destructor. Ignores
    /// null.
    template <Object T>
        requires(Policy == Destruction::by_caller)
    void destroy(T* object) noexcept {
        if (object == nullptr) return;
        if constexpr (std::has_virtual_destructor_v<T> && !std::is_final_v<T>) {
            void* whole = const_cast<void*>(dynamic_cast<const volatile void*>(object));
            std::destroy_at(object);
            if constexpr (FreesWithoutSize<Self>) {
                self().deallocate(whole);
            } else {
                const Request request = static_cast<const Request*>(whole)[-1];
                void* block =
                    pointer_to(address_of(whole) - std::max(sizeof request, request.align));
                self().deallocate(block, request.size, request.align);
            }
        } else {
            destroy(std::span<T>{object, 1});
        }
    }

    /// Destroys and frees what `make_array<T>` gave, or the characters that `copy` did.
    template <Object T>
        requires(Policy == Destruction::by_caller)
    void destroy(std::span<T> array) noexcept {
        if (array.data() == nullptr) return;
        destroy_backwards(array.data(), array.size());
        void* block = pointer_to(address_of(array.data()) - prefix<T>());
        if constexpr (is_text<T> && FreesWithoutSize<Self>) {
            self().deallocate(block);
        } else {
            self().deallocate(block, block_size_for<T>(array.size()), alignof(T));
        }
    }

    /// Frees what `copy` gave.
    template <std::same_as<std::string_view> View>
        requires(Policy == Destruction::by_caller)
    void destroy(View text) noexcept {
        destroy(std::span<const char>{text});
    }

protected:
    static void* checked(void* block, std::size_t size, std::size_t align) {
        if (block == nullptr) [[unlikely]]
            raise_refusal(Self::name, size, align);
        return block;
    }

private:
    Self& self() noexcept { return static_cast<Self&>(*this); }

    template <Object T>
    static constexpr bool is_text = std::same_as<std::remove_cv_t<T>, char>;
    template <Object T, Destruction How>
    static constexpr bool is_finalized =
        How == Destruction::automatic && !std::is_trivially_destructible_v<T>;

    static constexpr bool destroy_needs_size() noexcept {
        return Policy == Destruction::by_caller && !FreesWithoutSize<Self>;
    }

    /// Before the objects stands their finalizer, or the request if a base could not tell it.
    template <Object T, Destruction How = Policy>
    static constexpr std::size_t prefix() noexcept {
        if constexpr (is_finalized<T, How>) return Finalizer::offset<T>;
        return std::has_virtual_destructor_v<T> && destroy_needs_size()
                   ? std::max(sizeof(Request), alignof(T))
                   : 0;
    }

    /// Characters get the byte more that `copy` takes, since `destroy` cannot tell the two apart.
    template <Object T, Destruction How = Policy>
    static std::size_t block_size_for(std::size_t count) noexcept {
        return saturating_add(saturating_multiply(count, sizeof(T)),
                              prefix<T, How>() + (is_text<T> && destroy_needs_size() ? 1 : 0));
    }

    template <Object T, class... Args>
    void construct(void* place, Args&&... args) {
        using Own = StdAllocator<void, Self>;
        using Other = OtherAdapter<Self>;
        constexpr bool targets = !Hooks::keeps_copies<Self>();
        if constexpr (!std::same_as<Other, NoAllocator> &&
                      (NeedsTarget<T, Own, Args...> || MadeWith<T, Self, Args...>)) {
            const Own own{self()};
            const Other other = Hooks::other_adapter(self());
            const CopyTarget first{&own};
            const CopyTarget both{&other, first};
            if constexpr (Propagates<T, Own, Args...>) {
                construct_in<T, false>(own, place, std::forward<Args>(args)...);
            } else {
                construct_in<T, false>(other, place, std::forward<Args>(args)...);
            }
        } else {
            construct_in<T, targets>(Own{self()}, place, std::forward<Args>(args)...);
        }
    }

    template <Object T, std::invocable<void*> Construct>
    std::span<T> build_array(std::size_t count, Construct construct) {
        // Where blocks are freed one by one they are all aligned so, and `destroy` must agree.
        const std::size_t align =
            Policy == Destruction::by_caller ? alignof(T) : array_alignment<T>(self());
        const auto construct_all = [&](std::remove_cv_t<T>* first) {
            std::size_t built = 0;
            Undo undo{[&] { destroy_backwards(first, built); }};
            for (; built != count; ++built) construct(first + built);
            undo.dismiss();
        };
        return {build<T, Policy>(count, align, construct_all), count};
    }

    /// `construct` builds all `count` objects, or none.
    template <Object T, Destruction How, std::invocable<std::remove_cv_t<T>*> Construct>
    T* build(std::size_t count, std::size_t align, Construct construct) {
        static_assert(std::is_trivially_destructible_v<T> || How != Destruction::never,
                      "this allocator never runs destructors: use make_without_destructor, or make "
                      "the object in a varena::ScopeStack over it, or in a varena::Scratch");
        constexpr bool finalized = is_finalized<T, How>;
        if constexpr (finalized) align = std::max(align, alignof(Finalizer));
        const std::size_t size = block_size_for<T, How>(count);
        void* block = Hooks::allocate(self(), size, align, Fill::soon);
        auto* first = pointer_to<std::remove_cv_t<T>>(address_of(block) + prefix<T, How>());
        if constexpr (prefix<T, How>() != 0 && !finalized)
            ::new (pointer_to<Request>(address_of(first)) - 1) Request{size, align};
        // Inlined, or each `make` would store what it captures.
        Undo undo{[=, this]()
                      __attribute__((always_inline)) { self().deallocate(block, size, align); }};
        construct(first);
        undo.dismiss();
        if constexpr (finalized) self().template add_finalizer<T>(block, count);
        return first;
    }
};

}  // namespace varena::detail
