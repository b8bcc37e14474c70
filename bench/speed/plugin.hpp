#pragma once

#include <cstddef>

extern "C" {
[[gnu::visibility("default")]] void scratch_calls(std::size_t count);
[[gnu::visibility("default")]] void heap_calls(std::size_t count);
}
