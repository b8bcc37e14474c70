#include "waiting.hpp"

PYBIND11_MODULE(_native, module) {
    using namespace varena::python;
    module.def("now", now);
    translate_errors();
    bind_parts(module);
    bind_queue(module);
    bind_arena(module);
}
