#pragma once

#include <memory>

#include <varena/threading/arena_service.hpp>

namespace varena {

/// A thread that drives a service's `decay`, for a program that may stop calling varena altogether.
/// It takes no signals, and must end before its service. In a forked child it does nothing.
class IdleTrimmer {
public:
    /// Throws `std::system_error` if the system gives no thread.
    IdleTrimmer() : IdleTrimmer(default_service()) {}
    explicit IdleTrimmer(ArenaService& service);
    IdleTrimmer(IdleTrimmer&&) noexcept = default;
    IdleTrimmer& operator=(IdleTrimmer&&) noexcept = default;

    /// Stops the thread, and waits for it.
    ~IdleTrimmer() = default;

private:
    struct Worker;
    struct Stop {
        void operator()(Worker* worker) const noexcept;
    };

    std::unique_ptr<Worker, Stop> worker_;
};

}  // namespace varena
