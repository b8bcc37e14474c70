#pragma once

#include <atomic>
#include <utility>

namespace varena::detail {

/// Stands in a slow path of an allocator that is for one thread at a time. While memory is watched
/// every call comes that way, and a second thread that enters meanwhile is reported as misuse.
class ExclusiveUse {
public:
    /// `key` is the same for all calls of one allocator.
    ExclusiveUse(bool watched, const void* key, const char* allocator) noexcept {
        if (watched) [[unlikely]]
            enter(key, allocator);
    }
    ExclusiveUse(const ExclusiveUse&) = delete;
    ExclusiveUse& operator=(const ExclusiveUse&) = delete;
    ~ExclusiveUse() { leave(); }

    void leave() noexcept {
        if (slot_ != nullptr) [[unlikely]]
            std::exchange(slot_, nullptr)->store(nullptr);
    }

    /// If so, the call must change nothing. The refusal is recorded.
    [[nodiscard]] bool overlapped() const noexcept { return overlapped_; }

    /// For a caller that has other signs of a second thread.
    void report(const void* key, const char* allocator) noexcept;

private:
    void enter(const void* key, const char* allocator) noexcept;

    std::atomic<const void*>* slot_ = nullptr;
    bool overlapped_ = false;
};

}  // namespace varena::detail
