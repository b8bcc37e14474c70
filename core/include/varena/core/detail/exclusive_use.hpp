#pragma once

#include <atomic>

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
    ~ExclusiveUse() {
        if (slot_ != nullptr) [[unlikely]]
            slot_->store(nullptr);
    }

    /// If so, the call must change nothing. The refusal is recorded.
    [[nodiscard]] bool overlapped() const noexcept { return overlapped_; }

private:
    void enter(const void* key, const char* allocator) noexcept;

    std::atomic<const void*>* slot_ = nullptr;
    bool overlapped_ = false;
};

}  // namespace varena::detail
