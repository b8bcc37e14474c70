#include "kernels/on_varena.hpp"
#include "porting.hpp"

namespace varena::bench {
namespace {

[[gnu::constructor]] void add_all() {
    using Memory = kernels::OnScratch<kernels::Destructors::skipped>;
    add_kernels_with_objects<Memory>("no destructors");
    add_kernels_with_flat_tables<Memory>("varena");
}

}  // namespace
}  // namespace varena::bench
