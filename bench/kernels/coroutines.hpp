#pragma once

#include <coroutine>
#include <exception>

#include "memories.hpp"

namespace varena::kernels {

/// A lazy coroutine with a result, which resumes the one that awaits it.
template <Memory M>
class Task {
public:
    struct promise_type : M::Promise {  // NOLINT(readability-identifier-naming)
        struct ResumeCaller : std::suspend_always {
            static auto await_suspend(std::coroutine_handle<promise_type> self) noexcept {
                return self.promise().caller;
            }
        };

        Task get_return_object() { return Task{Handle::from_promise(*this)}; }
        static std::suspend_always initial_suspend() noexcept { return {}; }
        static ResumeCaller final_suspend() noexcept { return {}; }
        void return_value(Checksum value) { result = value; }
        static void unhandled_exception() { std::terminate(); }

        std::coroutine_handle<> caller = std::noop_coroutine();
        Checksum result = 0;
    };

    Task(Task&& other) noexcept : handle_(std::exchange(other.handle_, {})) {}
    ~Task() {
        if (handle_) handle_.destroy();
    }

    static bool await_ready() { return false; }
    std::coroutine_handle<> await_suspend(std::coroutine_handle<> caller) {
        handle_.promise().caller = caller;
        return handle_;
    }
    Checksum await_resume() { return handle_.promise().result; }

    Checksum get() {
        handle_.resume();
        return await_resume();
    }

private:
    using Handle = std::coroutine_handle<promise_type>;
    explicit Task(Handle handle) : handle_(handle) {}

    Handle handle_;
};

/// Hashes arrays as trees, with a coroutine for each node.
class Coroutines {
public:
    Coroutines() {
        std::mt19937 random{6};
        for (std::uint32_t& value : values_) value = static_cast<std::uint32_t>(random());
        for (std::size_t& size : sizes_) size = skewed(random, 100, values_.size());
    }

    template <Memory M>
    [[nodiscard]] Checksum run() const {
        return sum_of_tasks(sizes_.size(), [&](std::size_t at) {
            typename M::Scope scope;
            return hash<M>(scope, 0, sizes_[at], values_.data()).get();
        });
    }

private:
    template <Memory M>
    static Task<M> hash(typename M::Scope& scope, std::size_t first, std::size_t last,
                        const std::uint32_t* values) {
        if (last - first == 1) co_return values[first];
        const std::size_t middle = (first + last) / 2;
        const Checksum left = co_await hash<M>(scope, first, middle, values);
        const Checksum right = co_await hash<M>(scope, middle, last, values);
        co_return (left ^ left >> 29U) * 0x9E3779B97F4A7C15U + right;
    }

    std::vector<std::uint32_t> values_ = std::vector<std::uint32_t>(8000);
    std::vector<std::size_t> sizes_ = std::vector<std::size_t>(2000);
};

}  // namespace varena::kernels
