#pragma once

#include <algorithm>
#include <concepts>
#include <cstring>
#include <memory>
#include <optional>
#include <ranges>
#include <span>
#include <string>
#include <thread>
#include <vector>

#include <gmock/gmock.h>

#include <varena/core/detail/annotations.hpp>
#include <varena/core/errors.hpp>
#include <varena/core/misuse.hpp>

namespace varena::test {

using detail::address_of;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::Not;

/// Untouched memory, `skew` bytes past a page boundary.
class Buffer {
public:
    explicit Buffer(std::size_t size, std::size_t skew = 0)
        : storage_(new std::byte[size + skew + 4096]),
          bytes_(storage_.get() + -address_of(storage_.get()) % 4096 + skew, size) {}

    operator std::span<std::byte>() const { return bytes_; }
    [[nodiscard]] std::byte* data() const { return bytes_.data(); }
    [[nodiscard]] std::size_t size() const { return bytes_.size(); }

private:
    std::unique_ptr<std::byte[]> storage_;
    std::span<std::byte> bytes_;
};

/// A block with known contents.
struct Filled {
    Filled(void* at, std::size_t bytes, std::size_t seed)
        : block(at), size(bytes), byte(static_cast<unsigned char>(seed % 199 + 1)) {
        std::memset(block, byte, size);
    }

    [[nodiscard]] bool intact() const {
        const auto* bytes = static_cast<const unsigned char*>(block);
        return size == 0 || (bytes[0] == byte && std::memcmp(bytes, bytes + 1, size - 1) == 0);
    }

    void* block;
    std::size_t size;
    unsigned char byte;
};

template <Allocator A>
Filled fill(A& allocator, std::size_t size, std::size_t seed = 0) {
    return {allocator.allocate(size, default_alignment), size, seed};
}

inline bool all_intact(const std::vector<Filled>& blocks) {
    return std::ranges::all_of(blocks, &Filled::intact);
}

/// Collects misuse instead of aborting, and fails the test if some is left unread.
class MisuseLog {
public:
    MisuseLog()
        : previous_(
              set_misuse_handler([](const Misuse& misuse) { kinds.push_back(misuse.kind); })) {}
    MisuseLog(const MisuseLog&) = delete;
    MisuseLog& operator=(const MisuseLog&) = delete;
    ~MisuseLog() {
        set_misuse_handler(previous_);
        EXPECT_THAT(take(), testing::IsEmpty());
    }

    static std::vector<MisuseKind> take() { return std::exchange(kinds, {}); }

private:
    static inline std::vector<MisuseKind> kinds;
    MisuseHandler previous_;
};

/// The message of the `Error` that `action` throws.
template <std::derived_from<std::exception> Error = OutOfMemory, std::invocable Action>
std::string message_of(Action&& action) {
    try {
        static_cast<void>(action());
    } catch (const Error& error) {
        return error.what();
    }
    return "nothing was thrown";
}

/// Runs `body(index)` on `count` threads, and waits for them.
template <std::invocable<std::size_t> Body>
void on_threads(std::size_t count, Body body) {
    std::vector<std::jthread> threads;
    threads.reserve(count);
    for (std::size_t index = 0; index != count; ++index) threads.emplace_back(body, index);
}

/// Appends its number to a log when it is destroyed.
class Tracer {
public:
    Tracer(std::vector<int>& log, int number) : log_(&log), number_(number) {}
    Tracer(const Tracer&) = delete;
    Tracer& operator=(const Tracer&) = delete;
    ~Tracer() { log_->push_back(number_); }

private:
    std::vector<int>* log_;
    int number_;
};

}  // namespace varena::test
