#include <cstdio>
#include <cstdlib>
#include <string>

#include <varena/core/detail/cancellation.hpp>
#include <varena/core/errors.hpp>

namespace varena {
namespace {

struct Refusal {
    Limit limit = Limit::parent;
    std::size_t bound = 0;
    const char* cause = nullptr;
};

constinit thread_local Refusal refusal;

struct Wording {
    const char* cause;
    const char* unit = "bytes";
};

Wording wording(Limit limit) noexcept {
    switch (limit) {
        case Limit::buffer: return {"its buffer has no room"};
        case Limit::reservation: return {"its reservation is exhausted"};
        case Limit::budget: return {"the service's budget is reached"};
        case Limit::capacity: return {"its capacity is reached"};
        case Limit::block_size: return {"the request exceeds its block size or alignment"};
        case Limit::address_space:
            return {"the system gave no more address space (see RLIMIT_AS and vm.max_map_count)"};
        case Limit::commit:
            return {"the system refused to commit memory (see RLIMIT_DATA and overcommit)"};
        case Limit::file_system:
            return {"no space is left on the tmpfs that backs it, such as /dev/shm"};
        case Limit::parent: return {"its parent refused"};
        case Limit::request_size: return {"the request is larger than any address space"};
        case Limit::participants: return {"it has too many participants", "participants"};
        case Limit::regions: return {"all of its regions are in use", "regions"};
        case Limit::names: return {"it has too many published names", "names"};
        case Limit::released: return {"the region was released"};
        case Limit::attachment:
            return {
                "this forked child cannot attach (see the arena's mode, /proc and RLIMIT_NOFILE)"};
    }
    return {"an unknown limit was hit"};
}

}  // namespace

OutOfMemory::OutOfMemory(const char* allocator, std::size_t size, std::size_t align, Limit limit,
                         std::size_t bound) noexcept
    : OutOfMemory(allocator, size, align, limit, bound, nullptr) {}

OutOfMemory::OutOfMemory(const char* allocator, std::size_t size, std::size_t align, Limit limit,
                         std::size_t bound, const char* cause) noexcept
    : requested_(size), limit_(limit) {
    Wording words = wording(limit);
    if (cause != nullptr) words.cause = cause;
    std::array<char, 64> request{"get what it needs"};
    if (align != 0) {
        std::snprintf(request.data(), request.size(), "allocate %zu bytes aligned to %zu", size,
                      align);
    }
    std::array<char, 56> tail{};
    if (bound != 0) {
        std::snprintf(tail.data(), tail.size(), "; the limit is %zu %s", bound, words.unit);
    }
    std::snprintf(message_.data(), message_.size(), "varena::%s cannot %s: %s%s", allocator,
                  request.data(), words.cause, tail.data());
}

const char* OutOfMemory::what() const noexcept { return message_.data(); }

namespace detail {

std::nullptr_t refuse(Limit limit, std::size_t bound, const char* cause) noexcept {
    refusal = {limit, bound, cause};
    return nullptr;
}

Limit last_limit() noexcept { return refusal.limit; }

OutOfMemory last_refusal(const char* allocator, std::size_t size, std::size_t align) noexcept {
    return {allocator, size, align, refusal.limit, refusal.bound, refusal.cause};
}

std::invalid_argument bad_alignment(const char* allocator, std::size_t align) {
    return std::invalid_argument(std::string("varena::") + allocator + ": the alignment is " +
                                 std::to_string(align) + ", but must be a power of two");
}

void bad_option(const char* who, const char* option, std::size_t value, const char* needed,
                std::size_t needed_value) {
    std::string message = std::string("varena::") + who + ": " + option + " is " +
                          std::to_string(value) + ", but must be " + needed;
    if (needed_value != 0) message += " " + std::to_string(needed_value);
    throw std::invalid_argument(message);
}

void die(const char* message) noexcept {
    const NoCancellation uncancelled;
    std::fprintf(stderr, "%s\n", message);
    std::abort();
}

}  // namespace detail
}  // namespace varena
