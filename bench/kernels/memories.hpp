#pragma once

#include <array>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <map>
#include <memory>
#include <memory_resource>
#include <random>
#include <set>
#include <string>
#include <unordered_map>
#include <unordered_set>
#include <utility>
#include <vector>

#include <tbb/enumerable_thread_specific.h>
#include <tbb/parallel_for.h>

/// Each kernel is written once, for any `Memory`: the containers that a task uses, and where their
/// blocks come from. A kernel makes its input in its constructor, and `run<Memory>()` returns a
/// checksum of its results.
namespace varena::kernels {

using Checksum = std::uint64_t;

/// A `Scope` is a task's memory, and `in()` gives what its containers are constructed from.
template <class M>
concept Memory = requires(typename M::Scope scope) {
    typename M::String;
    typename M::template Vector<int>;
    scope.in();
};

/// The sum of `task(index)` for each index below `count`, on all threads.
template <std::invocable<std::size_t> Task>
Checksum sum_of_tasks(std::size_t count, Task task) {
    std::vector<Checksum> results(count);
    tbb::parallel_for(std::size_t{0}, count,
                      [&](std::size_t index) { results[index] = task(index); });
    Checksum sum = 0;
    for (const Checksum each : results) sum = 31 * sum + each;
    return sum;
}

/// Whole numbers from `least` to `most`, of which the small ones are common.
inline std::size_t skewed(std::mt19937& random, std::size_t least, std::size_t most) {
    const double share = static_cast<double>(random()) / std::mt19937::max();
    return least +
           static_cast<std::size_t>(share * share * share * static_cast<double>(most - least));
}

/// The standard containers with one of the standard's allocators.
template <template <class> class Alloc>
struct StandardContainers {
    using Allocator = Alloc<std::byte>;
    using String = std::basic_string<char, std::char_traits<char>, Alloc<char>>;
    template <class T>
    using Vector = std::vector<T, Alloc<T>>;
    template <class Key>
    using Set = std::set<Key, std::less<Key>, Alloc<Key>>;
    template <class Key, class Value>
    using Map = std::map<Key, Value, std::less<Key>, Alloc<std::pair<const Key, Value>>>;
    template <class Key>
    using HashSet = std::unordered_set<Key, std::hash<Key>, std::equal_to<Key>, Alloc<Key>>;
    template <class Key, class Value>
    using HashMap = std::unordered_map<Key, Value, std::hash<Key>, std::equal_to<Key>,
                                       Alloc<std::pair<const Key, Value>>>;
};

/// `new` and `delete`, on whichever `malloc` the program has.
struct OnMalloc : StandardContainers<std::allocator> {
    struct Scope {
        static Allocator in() { return {}; }

        template <class T, class... Args>
        T* make(Args&&... args) {
            return new T(std::forward<Args>(args)...);
        }
        template <class T>
        static void drop(T* object) {
            delete object;
        }
    };

    /// For results that outlive the join.
    struct Batch : Scope {
        Scope& local() { return *this; }
        static void release() {}
    };

    struct Promise {};

    /// Whether each object from `make` must be passed to `drop`.
    static constexpr bool drops = true;
    using BatchMemory = OnMalloc;
};

/// A `std::pmr::monotonic_buffer_resource` for each task, which starts in 64 KiB on the stack.
struct OnPmr : StandardContainers<std::pmr::polymorphic_allocator> {
    class Scope {
    public:
        Scope() {}  // NOLINT(modernize-use-equals-default): it must not clear the buffer.

        Allocator in() { return &resource_; }

        template <class T, class... Args>
        T* make(Args&&... args) {
            return ::new (resource_.allocate(sizeof(T), alignof(T))) T(std::forward<Args>(args)...);
        }
        template <class T>
        static void drop(T* object) {
            std::destroy_at(object);
        }
        void release() { resource_.release(); }

    private:
        alignas(16) std::array<std::byte, 65536> buffer_;
        std::pmr::monotonic_buffer_resource resource_{buffer_.data(), buffer_.size()};
    };

    struct Batch {
        Scope& local() { return scopes.local(); }
        void release() {
            for (Scope& each : scopes) each.release();
        }

        tbb::enumerable_thread_specific<Scope> scopes;
    };

    struct Promise {
        static void* operator new(std::size_t size, Scope& scope, std::size_t /*first*/,
                                  std::size_t /*last*/, const std::uint32_t* /*values*/) {
            return scope.in().allocate_bytes(size);
        }
        static void operator delete(void* /*frame*/) noexcept {}
    };

    static constexpr bool drops = true;
    using BatchMemory = OnPmr;
};

}  // namespace varena::kernels
