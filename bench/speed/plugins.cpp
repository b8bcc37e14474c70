// What code in a plugin pays to find its thread's state.

#include <dlfcn.h>

#include "harness.hpp"
#include "plugin.hpp"

namespace varena::bench {
namespace {

using Calls = void (*)(std::size_t);

void time_calls(State& state, Calls calls) {
    repeat(state, 1000, [&] { calls(1000); });
}

void add_row(const std::string& row, const char* symbol, Calls own) {
    add(row + "/program", [=](State& state) { time_calls(state, own); });
    for (const auto& [name, file] : {std::pair{"/plugin", "$ORIGIN/libspeed_plugin_1.so"},
                                     {"/large plugin", "$ORIGIN/libspeed_plugin_65536.so"}}) {
        add(row + name, [symbol, path = file](State& state) {
            void* plugin = dlopen(path, RTLD_NOW);
            if (plugin == nullptr) throw std::runtime_error(dlerror());
            time_calls(state, reinterpret_cast<Calls>(dlsym(plugin, symbol)));
        });
    }
}

[[gnu::constructor]] void add_all() {
    add_row("plugin-scratch", "scratch_calls", scratch_calls);
    add_row("plugin-heap", "heap_calls", heap_calls);
}

}  // namespace
}  // namespace varena::bench
