#include "porting.hpp"

namespace varena::bench {
namespace {

[[gnu::constructor]] void add_all() {
    add_kernels<kernels::OnMalloc>("malloc");
    add_kernel<kernels::Index, WithFlatTable<kernels::OnMalloc>>("flat/malloc");
}

}  // namespace
}  // namespace varena::bench
