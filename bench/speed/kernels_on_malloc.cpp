#include "porting.hpp"

namespace varena::bench {
namespace {

[[gnu::constructor]] void add_all() {
    add_kernels<kernels::OnMalloc>("malloc");
    add_kernels_with_flat_tables<kernels::OnMalloc>("malloc");
}

}  // namespace
}  // namespace varena::bench
