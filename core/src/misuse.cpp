#include <array>
#include <atomic>
#include <cstdio>

#include <varena/core/errors.hpp>
#include <varena/core/misuse.hpp>

namespace varena {
namespace {

void print_and_abort(const Misuse& misuse) {
    std::array<char, 256> message{};
    std::snprintf(message.data(), message.size(), "varena::%s: %s (%p)", misuse.allocator,
                  misuse.cause, misuse.pointer);
    detail::die(message.data());
}

constinit std::atomic<MisuseHandler> current_handler{print_and_abort};

const char* cause_of(MisuseKind kind) noexcept {
    switch (kind) {
        case MisuseKind::frame_order: return "a frame ended out of order: a later one is open";
        case MisuseKind::stale_marker:
            return "stale marker: it is above the top, or from another allocator";
        case MisuseKind::double_free: return "double free: the block is not live";
        case MisuseKind::foreign_pointer: return "foreign pointer: not a block of this allocator";
        case MisuseKind::inactive_scope: return "allocation from a scope whose child is open";
        case MisuseKind::concurrent_use: return "next_frame() overlapped an allocation";
        case MisuseKind::still_in_use:
            return "moved, reset or destroyed while a frame, a lease or a pool depends on it";
        case MisuseKind::read_only: return "the arena was opened read-only";
        case MisuseKind::unread_message:
            return "a message went back unread three times running: call done() to discard it";
        case MisuseKind::outlived_memory:
            return "a container grew inside a later frame, marker or scope, whose end takes its "
                   "memory: reserve before that, or give it another allocator";
        case MisuseKind::no_allocator:
            return "allocator() of a container on the heap, as a plain copy is: use "
                   "get_allocator()";
    }
    return "misuse";
}

}  // namespace

MisuseHandler set_misuse_handler(MisuseHandler handler) noexcept {
    return current_handler.exchange(handler != nullptr ? handler : print_and_abort);
}

void detail::misuse(MisuseKind kind, const char* allocator, const void* pointer,
                    const char* cause) noexcept {
    current_handler.load()({kind, allocator, cause != nullptr ? cause : cause_of(kind), pointer});
}

}  // namespace varena
