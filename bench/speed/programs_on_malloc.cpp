#include "malloc.hpp"
#include "programs.hpp"

namespace varena::bench {
namespace {

struct MallocMemory {
    using Temporary = example::Malloc;

    explicit MallocMemory(std::size_t /*bodies*/) {}

    static std::span<std::uint32_t> make_list(std::size_t size) {
        return {new std::uint32_t[size](), size};
    }
    static void drop(std::span<std::uint32_t> list) { delete[] list.data(); }
    static void next_frame() {}
    static example::Spark* make_spark(const example::Spark& spark) {
        return new example::Spark{spark};
    }
    static void drop(example::Spark* spark) { delete spark; }
};

[[gnu::constructor]] void add_all() {
    add("words/malloc", words<example::Malloc>);
    add("particles/malloc", particles<MallocMemory>);
    // RapidJSON's default, which carves large pieces from malloc, is its fastest way to use it.
    add("json/malloc", [](State& state) {
        json(state, [](const char* text) { return rapidjson::Document{}.Parse(text).Size(); });
    });
}

}  // namespace
}  // namespace varena::bench
