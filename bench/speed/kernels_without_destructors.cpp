#include "kernels/on_varena.hpp"
#include "porting.hpp"

namespace varena::bench {
namespace {

[[gnu::constructor]] void add_all() {
    using Memory = kernels::OnScratch<kernels::Destructors::skipped>;
    add_kernels_with_objects<Memory>("no destructors");
    add_kernel<kernels::Index, WithFlatTable<Memory>>("flat/no destructors");
}

}  // namespace
}  // namespace varena::bench
