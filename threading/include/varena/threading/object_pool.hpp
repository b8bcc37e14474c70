#pragma once

#include <cstddef>
#include <memory>
#include <utility>

#include <varena/threading/concurrent_pool.hpp>

namespace varena {

struct ObjectPoolOptions {
    std::size_t capacity = 0;  ///< See `ConcurrentPoolOptions`.
};

/// A `ConcurrentPool` of `T`. Any thread may make an object and any other destroy it. The pool
/// must outlive its objects: it frees those that are left without destroying them.
template <detail::Object T>
class ObjectPool {
public:
    using Options = ObjectPoolOptions;

    class Deleter {
    public:
        Deleter() noexcept = default;
        explicit Deleter(ObjectPool& pool) noexcept : pool_(&pool) {}
        void operator()(T* object) const noexcept { pool_->destroy(object); }

    private:
        ObjectPool* pool_ = nullptr;
    };
    using UniquePtr = std::unique_ptr<T, Deleter>;

    explicit ObjectPool(const Options& options) : ObjectPool(default_service(), options) {}
    ObjectPool(ArenaService& service, const Options& options)
        : pool_(service,
                {.block_size = sizeof(T), .capacity = options.capacity, .alignment = alignof(T)}) {}

    /// Throws `OutOfMemory`, or what the constructor throws.
    template <class... Args>
        requires detail::Makeable<T, Args...>
    [[nodiscard]] T* make(Args&&... args) {
        return pool_.make<T>(std::forward<Args>(args)...);
    }

    template <class... Args>
        requires detail::Makeable<T, Args...>
    [[nodiscard]] UniquePtr make_unique(Args&&... args) {
        return {make(std::forward<Args>(args)...), Deleter{*this}};
    }

    /// Ignores null.
    void destroy(T* object) noexcept { pool_.destroy(object); }

    std::size_t trim() noexcept { return pool_.trim(); }
    [[nodiscard]] bool owns(const T* object) const noexcept { return pool_.owns(object); }
    [[nodiscard]] Stats stats() const noexcept { return pool_.stats(); }

private:
    ConcurrentPool pool_;
};

}  // namespace varena
