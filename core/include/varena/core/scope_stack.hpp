#pragma once

#include <cstddef>
#include <utility>

#include <varena/core/concepts.hpp>
#include <varena/core/detail/allocator_base.hpp>
#include <varena/core/detail/finalizers.hpp>
#include <varena/core/misuse.hpp>
#include <varena/core/stats.hpp>

namespace varena {

namespace detail {

template <class A>
concept ScopeBase = RewindingAllocator<A> || FramedAllocator<A>;

template <ScopeBase A>
auto open_scope(A& allocator) noexcept {
    if constexpr (RewindingAllocator<A>) {
        return Undo{[&allocator, marker = allocator.marker()] { allocator.rewind(marker); }};
    } else {
        return allocator.push_frame();
    }
}

}  // namespace detail

/// A scope over an allocator that has markers or frames. When it ends, it destroys the objects
/// from `make` newest first, and rewinds. An object that needs a destructor costs 32 bytes more,
/// and any other nothing.
///
/// Nest a scope by constructing it from its parent. While it is open, the parent must not allocate.
template <detail::ScopeBase A>
class ScopeStack : public detail::AllocatorBase<ScopeStack<A>, detail::Destruction::automatic> {
public:
    static constexpr const char* name = "ScopeStack";

    explicit ScopeStack(A& allocator) noexcept
        : allocator_(&allocator), rewind_(detail::open_scope(allocator)) {}

    /// Opens a child of `parent`.
    explicit ScopeStack(ScopeStack& parent) noexcept : ScopeStack(*parent.allocator_) {
        if (parent.expect_innermost()) {
            parent.child_ = this;
            parent_ = &parent;
        }
    }

    ScopeStack(const ScopeStack&) = delete;
    ScopeStack& operator=(const ScopeStack&) = delete;

    ~ScopeStack() {
        if (child_ != nullptr) {
            detail::misuse(MisuseKind::frame_order, name, this);
            std::exchange(child_, nullptr)->parent_ = nullptr;
        }
        finalizers_.run();
        if (parent_ != nullptr) parent_->child_ = nullptr;
    }

    [[nodiscard]] void* try_allocate(std::size_t size,
                                     std::size_t align = default_alignment) noexcept {
        if (!expect_innermost()) return detail::refuse(Limit::parent);
        return allocator_->try_allocate(size, align);
    }

    /// While a child is open, the block's space waits for the end of this scope.
    void deallocate(void* block, std::size_t size, std::size_t align = default_alignment) noexcept {
        if (child_ == nullptr) allocator_->deallocate(block, size, align);
    }

    bool try_resize(void* block, std::size_t old_size, std::size_t new_size) noexcept
        requires ResizingAllocator<A>
    {
        if (child_ != nullptr) return new_size <= old_size;
        return allocator_->try_resize(block, old_size, new_size);
    }

    /// These two answer for the allocator below.
    [[nodiscard]] bool owns(const void* block) const noexcept
        requires OwningAllocator<A>
    {
        return allocator_->owns(block);
    }
    [[nodiscard]] Stats stats() const noexcept { return allocator_->stats(); }

private:
    friend detail::AllocatorBase<ScopeStack, detail::Destruction::automatic>;
    friend detail::Hooks;

    static constexpr detail::Reclaims reclaims = detail::Hooks::reclaims<A>();
    decltype(auto) container_ledger() noexcept { return detail::Hooks::ledger(*allocator_); }
    StdAllocator<void, A> adapter_for_made_objects() noexcept { return *allocator_; }

    template <detail::Object T>
    void add_finalizer(void* block, std::size_t count) noexcept {
        finalizers_.add<T>(block, count);
    }

    bool expect_innermost() noexcept {
        if (child_ == nullptr) [[likely]]
            return true;
        detail::misuse(MisuseKind::inactive_scope, name, this);
        return false;
    }

    A* allocator_;
    decltype(detail::open_scope(std::declval<A&>())) rewind_;
    detail::FinalizerList finalizers_;
    ScopeStack* parent_ = nullptr;
    ScopeStack* child_ = nullptr;
};

}  // namespace varena
