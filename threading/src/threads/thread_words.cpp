#include <cstring>

#include <varena/threading/detail/threads/thread_words.hpp>

namespace varena::detail {

[[gnu::noinline]] std::uintptr_t load_thread_word(std::size_t offset) noexcept {
    asm volatile("");
    std::uintptr_t value = 0;
    std::memcpy(&value, reinterpret_cast<const std::byte*>(&varena_detail_thread) + offset,
                sizeof value);
    return value;
}

#if defined(__x86_64__)
// A real call, because the descriptor's function needs an aligned stack with no red zone in use,
// and before glibc 2.40 may change vector registers.
[[gnu::naked, gnu::no_instrument_function, gnu::no_stack_protector,
  gnu::no_profile_instrument_function]] std::intptr_t
call_descriptor(std::intptr_t /*descriptor*/) noexcept {
    asm("{movq %%rdi, %%rax; jmpq *(%%rax)|mov rax, rdi; jmp qword ptr [rax]}" : :);
}
#endif

}  // namespace varena::detail
