#include "json_memory.hpp"
#include "programs.hpp"

namespace varena::bench {
namespace {

[[gnu::constructor]] void add_all() {
    add("words/varena", words<Scratch>);
    add("particles/varena", particles<example::ArenaMemory>);
    add("json/varena", [](State& state) {
        json(state, [](const char* text) {
            Scratch scratch;
            example::JsonMemory memory{scratch};
            return example::JsonDocument<Scratch>{&memory, 1024, &memory}.Parse(text).Size();
        });
    });
}

}  // namespace
}  // namespace varena::bench
