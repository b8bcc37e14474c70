#include "kernels.hpp"
#include "kernels/on_varena.hpp"

namespace varena::bench {
namespace {

[[gnu::constructor]] void add_all() {
    add_kernels<kernels::OnScratch<kernels::Destructors::run>>("varena");
}

}  // namespace
}  // namespace varena::bench
