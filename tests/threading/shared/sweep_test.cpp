// Interrupts a process in the middle of each operation on an arena.

#include "support/sweep.hpp"

#include <unistd.h>

#include "shared/protocol/chunks.hpp"
#include "shared/protocol/participants.hpp"
#include "shared/region_access.hpp"
#include "support/shared.hpp"

namespace {

using Clock = std::chrono::steady_clock;

// Stepping outlasts any short timeout. Once this is set, time passes only when it is read.
std::optional<Clock::time_point> paced_time;

}  // namespace

Clock::time_point real_now() asm("__real__ZNSt6chrono3_V212steady_clock3nowEv");
Clock::time_point wrap_now() asm("__wrap__ZNSt6chrono3_V212steady_clock3nowEv");

Clock::time_point wrap_now() {
    return paced_time ? *paced_time += std::chrono::milliseconds{7} : real_now();
}

namespace varena::test {
namespace {

using detail::shared::chunk_size;

constexpr std::size_t small = 8_KiB;  // Few to a slab, which keeps the loops short.
constexpr std::size_t large = 2 * chunk_size;
constexpr std::size_t document_size = large + small;

/// Its two blocks are filled with its version.
const void* write_document(Region& region, std::size_t version) {
    const Filled body = fill(region, large, version);
    const Filled head = fill(region, small, version);
    *static_cast<SharedPointer<void>*>(head.block) = body.block;
    return head.block;
}

void publish_document(Region& region, std::size_t version, const Traced& traced) {
    const void* root = write_document(region, version);
    traced([&] { region.publish("document", root); });
}

void untraced(const Stepper::Action& action) { action(); }

void expect_whole_document(const Region& found) {
    auto* head = found.root<unsigned char>();
    const unsigned char byte = head[small - 1];
    const auto* body = static_cast<unsigned char*>(found.root<SharedPointer<void>>()->get());
    EXPECT_EQ(std::count(head + 8, head + small, byte), small - 8);
    EXPECT_EQ(std::count(body, body + large, byte), large);
    EXPECT_EQ(found.stats().used, document_size);
}

void hold_blocks(Region& region) {
    for (const std::size_t size : {small, small, 2 * small, large}) fill(region, size);
}

/// An arena with a survivor's blocks, a published document, and a block on offer.
struct Scene {
    static constexpr std::size_t adoptions = 0;
    static constexpr std::size_t creations = 1;
    static constexpr std::size_t publications = 2;
    static constexpr std::size_t document_may_go = 3;

    Scene() {
        for (std::size_t index = 0; index != 3; ++index) kept.push_back(fill(own, small, index));
        kept.push_back(fill(own, large));
        Region draft = arena.make_region();
        publish_document(draft, 1, untraced);
        arena.trim();  // Gives up the slab, so that the victim shares it.
    }

    /// Leaves a dead participant with blocks.
    void add_corpse() const {
        EXPECT_TRUE(passes_in_child([&] {
            Region region = SharedArena::open(name).make_region();
            hold_blocks(region);
            _exit(0);
        }));
    }

    /// Uses every call, on the same things as the victim.
    void rival() {
        EXPECT_THAT(arena, is_whole());
        found = arena.find("document");
        if (found) expect_whole_document(*found);
        EXPECT_TRUE(found || signals[document_may_go] != 0);

        Region region = arena.make_region();
        signals[adoptions] += region.adopt(offer) != nullptr ? 1U : 0U;
        signals[publications] += arena.make_region().try_publish("once") ? 1U : 0U;
        if (std::optional<Region> passing = arena.find("passing");
            passing && passing->root() != nullptr) {
            // The block that the victim was growing.
            if (passing->try_resize(passing->root(), large, 2 * large)) {
                const Filled grown{passing->root(), 2 * large, 0};
                arena.reap();
                EXPECT_TRUE(grown.intact());
            }
        }
        arena.unpublish("passing");
        for (const std::size_t size : {small, small, large}) kept.push_back(fill(own, size, size));
        arena.deallocate(region.allocate(2 * small));
        Region draft = arena.make_region();
        publish_document(draft, 3, untraced);
        if (found) expect_whole_document(*found);
        EXPECT_THAT(arena, is_whole());

        SharedArena other = SharedArena::open_or_create(second, tiny);
        signals[creations] += other.created() ? 1U : 0U;
        fill(other_region = other.make_region(), small);
        EXPECT_THAT(other, is_whole());
    }

    void expect_nothing_leaked(bool /*killed*/) {
        arena.reap();
        if (found) expect_whole_document(*found);
        found.reset();
        for (const MemoryMap::Span& span : arena.memory_map().spans) {
            EXPECT_TRUE(span.state != MapState::large || span.used == span.size) << "an empty run";
        }
        EXPECT_THAT(arena, is_whole());
        EXPECT_TRUE(all_intact(kept));
        expect_whole_document(arena.find("document").value());
        EXPECT_EQ(arena.stats().used, own.stats().used + document_size);
        EXPECT_EQ(SharedArena::open(second).stats().used, small);

        EXPECT_TRUE(arena.unpublish("once"));
        arena.unpublish("document");
        own.release();
        arena.trim();
        const detail::shared::Image image = image_of(arena);
        const std::size_t committed = image.file().allocated();
        image.file().punch(image.geometry().data, tiny.capacity);
        EXPECT_EQ(image.file().allocated(), committed) << "pages were left behind";

        std::vector<Region> regions(tiny.max_regions);
        for (Region& region : regions) region = arena.make_region();
        EXPECT_NE(regions[0].try_allocate(tiny.capacity), nullptr) << "chunks were left behind";
        for (std::size_t id = 2; id <= tiny.max_participants; ++id)
            EXPECT_FALSE(image.participant(id).taken());
    }

    /// All metadata that the scene can touch. Reading the file backs no hole.
    [[nodiscard]] std::vector<std::byte> snapshot() const {
        std::vector<std::byte> bytes(metadata_size);
        EXPECT_EQ(pread(arena.fd(), bytes.data(), bytes.size(), 0), bytes.size());
        return bytes;
    }

    TempName name;
    TempName second;
    Signals signals;
    SharedArena arena = SharedArena::create(name, tiny);
    std::size_t metadata_size = image_of(arena).geometry().tags[1];
    Region own = arena.make_region();
    Region other_region;
    std::optional<Region> found;  // The rival keeps reading this while the victim goes on.
    std::vector<Filled> kept;
    Handle offer = arena.handle_of(own.allocate(small));
};

using Operation = OperationOn<Scene>;

template <std::size_t Size>
void allocate(Scene& scene, const Traced& traced) {
    Region region = SharedArena::open(scene.name).make_region();
    void* block = nullptr;
    traced([&] { block = region.allocate(Size); });
    std::memset(block, 0, Size);
}

template <std::size_t Size>
void allocate_in_an_idle_run(Scene& scene, const Traced& traced) {
    SharedArena arena = SharedArena::open(scene.name);
    Region region = arena.make_region();
    void* longer = region.allocate(2 * large);
    arena.deallocate(longer);
    arena.deallocate(
        region.allocate(large));  // The run is now that long, with idle chunks after it.
    void* block = nullptr;
    traced([&] { block = region.allocate(Size); });
    std::memset(block, 0, Size);
}

template <std::size_t Size>
void deallocate(Scene& scene, const Traced& traced) {
    Region region = SharedArena::open(scene.name).make_region();
    void* block = region.allocate(Size);
    traced([&] { region.deallocate(block); });
}

/// With `Blocked`, it is to fail: the search before it is left out, as if it had lost a race.
template <bool Blocked>
void grow_in_place(Scene& scene, const Traced& traced) {
    SharedArena arena = SharedArena::open(scene.name);
    Region region = arena.make_region();
    const Filled block = fill(region, large);
    void* gap = region.allocate(chunk_size);
    if (Blocked) fill(region, large);
    arena.deallocate(gap);
    arena.trim();
    region.publish("passing", block.block);
    auto& attachment = *detail::shared::RegionAccess::attachment(arena);
    const std::size_t head = attachment.image().position_of(block.block) / chunk_size;
    bool grown = false;
    traced([&] {
        grown = Blocked ? try_lengthen_run(attachment.actor(), head, 4)
                        : region.try_resize(block.block, large, 2 * large);
    });
    EXPECT_TRUE(block.intact());
    if (grown) std::memset(block.block, 0, 2 * large);
}

constexpr std::array operations{
    Operation{"grow_in_place", grow_in_place<false>},
    Operation{"fail_to_grow_in_place", grow_in_place<true>},
    Operation{"allocate_in_a_shared_slab", allocate<small>},
    Operation{"allocate_in_a_new_slab", allocate<2 * small>},
    Operation{"allocate_large", allocate<large>},
    Operation{"allocate_in_an_idle_run", allocate_in_an_idle_run<large>},
    Operation{"allocate_in_a_shortened_run", allocate_in_an_idle_run<chunk_size>},
    Operation{"allocate_in_a_lengthened_run", allocate_in_an_idle_run<2 * large>},
    Operation{"allocate_in_a_region_that_ends",
              [](Scene& scene, const Traced& traced) {
                  const SharedArena arena = SharedArena::open(scene.name);
                  Region region = SharedArena{arena}.make_region();
                  SharedAllocator<std::byte> allocator = region.allocator<std::byte>();
                  fill(region, 2 * small);
                  region.publish("passing");
                  region.release();
                  traced([&] { message_of([&] { return allocator.allocate(2 * small); }); });
              }},
    Operation{"refuse",
              [](Scene& scene, const Traced& traced) {
                  Region region = SharedArena::open(scene.name).make_region();
                  region.deallocate(region.allocate(large));
                  traced([&] { EXPECT_EQ(region.try_allocate(tiny.capacity), nullptr); });
              }},
    Operation{"deallocate_small", deallocate<small>},
    Operation{"deallocate_large", deallocate<large>},
    Operation{"adopt",
              [](Scene& scene, const Traced& traced) {
                  Region region = SharedArena::open(scene.name).make_region();
                  void* block = nullptr;
                  traced([&] { block = region.adopt(scene.offer); });
                  scene.signals[Scene::adoptions] += block != nullptr ? 1U : 0U;
                  EXPECT_EQ(scene.signals[Scene::adoptions], 1);
              }},
    Operation{"make_region",
              [](Scene& scene, const Traced& traced) {
                  SharedArena arena = SharedArena::open(scene.name);
                  Region region;
                  traced([&] { region = arena.make_region(); });
                  EXPECT_EQ(region.stats().used, 0);
              }},
    Operation{"publish",
              [](Scene& scene, const Traced& traced) {
                  Region region = SharedArena::open(scene.name).make_region();
                  publish_document(region, 2, traced);
              }},
    Operation{"try_publish_if_absent",
              [](Scene& scene, const Traced& traced) {
                  Region region = SharedArena::open(scene.name).make_region();
                  bool won = false;
                  traced([&] { won = region.try_publish("once"); });
                  scene.signals[Scene::publications] += won ? 1U : 0U;
                  EXPECT_EQ(scene.signals[Scene::publications], 1);
              }},
    Operation{"try_publish_if_seen",
              [](Scene& scene, const Traced& traced) {
                  SharedArena arena = SharedArena::open(scene.name);
                  const Region seen = arena.find("document").value();
                  Region region = arena.make_region();
                  const void* root = write_document(region, 2);
                  traced([&] { region.try_publish("document", root, seen); });
                  // The rival's version, if it came, is never replaced.
                  EXPECT_EQ(arena.find("document")->root() == root,
                            scene.signals[Scene::publications] == 0);
              }},
    Operation{"wait_for",
              [](Scene& scene, const Traced& traced) {
                  const SharedArena arena = SharedArena::open(scene.name);
                  const Region seen = arena.find("document").value();
                  std::optional<Region> newer;
                  paced_time = Clock::now();
                  traced([&] {
                      newer = arena.wait_for("document", std::chrono::milliseconds{20}, seen);
                  });
                  expect_whole_document(newer.value_or(seen));
              }},
    Operation{"open_read_only",
              [](Scene& scene, const Traced& traced) {
                  std::optional<SharedArena> arena;
                  traced([&] { arena = SharedArena::open_read_only_at(scene.name.path()); });
                  expect_whole_document(arena->find("document").value());
              }},
    Operation{"unpublish",
              [](Scene& scene, const Traced& traced) {
                  SharedArena arena = SharedArena::open(scene.name);
                  ++scene.signals[Scene::document_may_go];
                  traced([&] { EXPECT_TRUE(arena.unpublish("document")); });
                  Region region = arena.make_region();
                  publish_document(region, 2, untraced);
              }},
    Operation{"find",
              [](Scene& scene, const Traced& traced) {
                  const SharedArena arena = SharedArena::open(scene.name);
                  std::optional<Region> found;
                  traced([&] { found = arena.find("document"); });
                  expect_whole_document(found.value());
              }},
    Operation{"release",
              [](Scene& scene, const Traced& traced) {
                  SharedArena arena = SharedArena::open(scene.name);
                  Region region = arena.make_region();
                  hold_blocks(region);
                  EXPECT_NE(region.adopt(scene.offer), nullptr);
                  arena.trim();
                  traced([&] { region.release(); });
              }},
    Operation{"release_a_found_region",
              [](Scene& scene, const Traced& traced) {
                  const SharedArena arena = SharedArena::open(scene.name);
                  std::optional<Region> found = arena.find("document");
                  traced([&] { found.reset(); });
              }},
    Operation{"attach",
              [](Scene& scene, const Traced& traced) {
                  std::optional<SharedArena> arena;
                  traced([&] { arena = SharedArena::open(scene.name); });
              }},
    Operation{"detach",
              [](Scene& scene, const Traced& traced) {
                  std::optional<SharedArena> arena = SharedArena::open(scene.name);
                  fill(*std::make_unique<Region>(arena->make_region()), 2 * small);
                  traced([&] { arena.reset(); });
              }},
    Operation{"create",
              [](Scene& scene, const Traced& traced) {
                  std::optional<SharedArena> arena;
                  traced([&] { arena = SharedArena::open_or_create(scene.second, tiny); });
                  scene.signals[Scene::creations] += arena.value().created() ? 1U : 0U;
                  EXPECT_EQ(scene.signals[Scene::creations], 1);
              }},
    Operation{"trim",
              [](Scene& scene, const Traced& traced) {
                  SharedArena arena = SharedArena::open(scene.name);
                  hold_blocks(*std::make_unique<Region>(arena.make_region()));
                  traced([&] { arena.trim(); });
              }},
    Operation{"reap",
              [](Scene& scene, const Traced& traced) {
                  SharedArena arena = SharedArena::open(scene.name);
                  scene.add_corpse();
                  traced([&] { arena.reap(); });
              }},
};

class Sweep : public testing::TestWithParam<Operation> {};

TEST_P(Sweep, LeavesTheArenaWholeWhereverItIsKilledOrStopped) { sweep(GetParam()); }

INSTANTIATE_TEST_SUITE_P(SharedArena, Sweep, testing::ValuesIn(operations));

}  // namespace
}  // namespace varena::test
