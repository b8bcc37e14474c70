#include "kernels.hpp"

namespace varena::bench {
namespace {

[[gnu::constructor]] void add_all() { add_kernels<kernels::OnPmr>("pmr"); }

}  // namespace
}  // namespace varena::bench
