#pragma once

#include <cstddef>
#include <memory>
#include <type_traits>
#include <utility>

#include <varena/threading/concurrent_pool.hpp>

namespace varena {

struct ObjectPoolOptions {
    std::size_t capacity = 0;  ///< See `ConcurrentPoolOptions`.
};

template <detail::Object T>
class ObjectPool;

namespace detail {

/// A `T` can be destroyed through a pointer to this.
template <class Base, class T>
concept DestroyableAs = std::convertible_to<T*, Base*> &&
                        (std::same_as<const Base, const T> || std::has_virtual_destructor_v<Base>);

template <Object T>
class PoolDeleter {
public:
    PoolDeleter() noexcept = default;
    explicit PoolDeleter(ObjectPool<T>& pool) noexcept : pool_(&pool.pool_) {}
    template <Object Derived>
        requires DestroyableAs<T, Derived>
    PoolDeleter(const PoolDeleter<Derived>& other) noexcept : pool_(other.pool_) {}

    void operator()(T* object) const noexcept { pool_->destroy(object); }
    template <DestroyableAs<T> Base>
    void operator()(Base* object) const noexcept {
        pool_->destroy(object);
    }

private:
    template <Object U>
    friend class PoolDeleter;

    ConcurrentPool* pool_ = nullptr;
};

}  // namespace detail

/// A `ConcurrentPool` of `T`. Any thread may make an object and any other destroy it. The pool
/// must outlive its objects: it frees those that are left without destroying them.
template <detail::Object T>
class ObjectPool {
public:
    using Options = ObjectPoolOptions;

    using Deleter = detail::PoolDeleter<T>;
    /// Converts to the `UniquePtr` of a base with a virtual destructor, and to a `std::shared_ptr`.
    using UniquePtr = std::unique_ptr<T, Deleter>;

    explicit ObjectPool(const Options& options) : ObjectPool(default_service(), options) {}
    ObjectPool(ArenaService& service, const Options& options)
        : pool_(service,
                {.block_size = sizeof(T), .capacity = options.capacity, .alignment = alignof(T)}) {}

    /// Throws `OutOfMemory`, or what the constructor throws.
    template <class... Args>
        requires detail::Makeable<T, Args...>
    [[nodiscard]] T* make(Args&&... args) {
        // Not the pool's `make`, which would offer a `T` these blocks for its own contents.
        void* block = pool_.allocate();
        detail::Undo undo{[&] { pool_.deallocate(block); }};
        T* object = detail::construct_as_is<T>(block, std::forward<Args>(args)...);
        undo.dismiss();
        return object;
    }

    template <class... Args>
        requires detail::Makeable<T, Args...>
    [[nodiscard]] UniquePtr make_unique(Args&&... args) {
        return {make(std::forward<Args>(args)...), Deleter{*this}};
    }

    /// Also through a base with a virtual destructor. Ignores null.
    void destroy(T* object) noexcept { pool_.destroy(object); }
    template <detail::DestroyableAs<T> Base>
    void destroy(Base* object) noexcept {
        pool_.destroy(object);
    }

    std::size_t trim() noexcept { return pool_.trim(); }
    [[nodiscard]] bool owns(const T* object) const noexcept { return pool_.owns(object); }
    [[nodiscard]] Stats stats() const noexcept { return pool_.stats(); }

private:
    friend Deleter;

    ConcurrentPool pool_;
};

}  // namespace varena
