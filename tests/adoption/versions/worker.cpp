// Built against release 1.0 too, and then without PRESENT.
//
// worker create NAME | work NAME SEED | audit NAME | finish NAME

#include <cstdio>
#include <cstdlib>
#include <random>
#include <source_location>
#include <string>
#include <vector>

#include <varena/threading/shared_arena.hpp>
#ifdef PRESENT
#include <varena/threading/shared_queue.hpp>
#endif

namespace {

using namespace varena::literals;

void check(bool holds, std::source_location where = std::source_location::current()) {
    if (holds) return;
    std::fprintf(stderr, "the check in line %u failed\n", where.line());
    std::abort();
}

void audit(const varena::SharedArena& arena) {
    const varena::CheckReport report = arena.check();
    for (const std::string& problem : report.problems)
        std::fprintf(stderr, "%s\n", problem.c_str());
    check(report.ok());
}

/// It starts with its size and a key, which it repeats in each page.
struct Block {
    std::size_t size;
    std::size_t key;

    [[nodiscard]] std::size_t& word(std::size_t offset) { return (&key)[offset / 8]; }
    void verify() {
        for (std::size_t at = 0; at + 16 <= size; at += 4096) check(word(at) == key);
    }
};

class Worker {
public:
    Worker(const varena::SharedArena& arena, unsigned seed) : arena_(arena), random_(seed) {}

    void live_a_region() {
        varena::Region region = arena_.make_region();
        std::vector<Block*> held(64);
        for (int turn = 0; turn != 500; ++turn) {
            Block*& place = held[random_() % held.size()];
            if (place != nullptr) place->verify();
            arena_.deallocate(place);
            place = make(region);
            if (turn % 10 == 0) use_names();
        }
        check(region.try_allocate(capacity) == nullptr);
        if (random_() % 8 == 0) arena_.trim();
        use_queue(region);
    }

    static constexpr std::size_t capacity = 256_MiB;

private:
    Block* make(varena::Region& region) {
        const std::size_t size = 16 + random_() % (random_() % 16 == 0 ? 600_KiB : 2_KiB);
        auto* block = new (region.allocate(size)) Block{size, random_()};
        for (std::size_t at = 0; at + 16 <= size; at += 4096) block->word(at) = block->key;
        return block;
    }

    // What waits in it must survive the other version's reaping and trimming.
    void use_queue([[maybe_unused]] varena::Region& region) {
#ifdef PRESENT
        auto queue = varena::SharedQueue::open_or_create(arena_, "queue", {.capacity = 32});
        while (queue.size() > 16) {
            if (const auto message = queue.try_receive())
                const_cast<Block*>(message->as<Block>())->verify();
        }
        Block* block = make(region);
        queue.send(block, block->size, std::chrono::seconds{0});
        varena::Region whole = arena_.make_region();
        queue.send(whole, make(whole), std::chrono::seconds{0});
#endif
    }

    // The first names are only ever replaced, and the others come and go.
    void use_names() {
        const std::size_t number = random_() % 8;
        const std::string name = std::to_string(number);
        const std::optional<varena::Region> seen = arena_.find(name);
        check(seen || number >= 4);
        if (seen && seen->root() != nullptr) seen->root<Block>()->verify();
        varena::Region draft = arena_.make_region();
        if (number >= 4 && random_() % 2 == 0) {
            arena_.unpublish(name);
#ifdef PRESENT
        } else if (seen) {
            draft.try_publish(name, make(draft), *seen);
#endif
        } else {
            draft.publish(name, make(draft));
        }
    }

    varena::SharedArena arena_;
    std::mt19937_64 random_;
};

}  // namespace

int main(int count, char** arguments) {  // NOLINT(bugprone-exception-escape)
    const std::vector<std::string> words(arguments, arguments + count);
    if (words.at(1) == "create") {
        auto arena = varena::SharedArena::create(words.at(2), {.capacity = Worker::capacity});
        for (const char* name : {"0", "1", "2", "3"}) arena.make_region().publish(name);
        return 0;
    }
    auto arena = varena::SharedArena::open(words.at(2));
    if (words.at(1) == "work") {
        for (Worker worker{arena, static_cast<unsigned>(std::stoul(words.at(3)))};;)
            worker.live_a_region();
    }
    audit(arena);
    if (words.at(1) == "finish") {
        check(arena.find("0")->root() != nullptr);
        for (const std::string& name : arena.names()) arena.unpublish(name);
        check(arena.stats().used == 0);
        check(arena.make_region().try_allocate(Worker::capacity) != nullptr);
    }
}
