// What the kernel makes of varena's private memory: locks, the commit charge, huge pages, dumps.

#include <fstream>
#include <sstream>

#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>

#include "conformance/subjects.hpp"
#include "support/kernel.hpp"
#include "support/seccomp.hpp"

namespace varena::test {
namespace {

constexpr int dontneed_locked = 24;

/// The size of all mappings whose VmFlags have `flag`, or with `absent`, are writable and lack it.
std::size_t mapped_with(const std::string& flag, bool absent = false) {
    std::ifstream maps{"/proc/self/smaps"};
    std::size_t total = 0;
    std::size_t size = 0;
    for (std::string line; std::getline(maps, line);) {
        if (line.starts_with("Size:")) size = std::stoul(line.substr(5)) * 1024;
        if (!line.starts_with("VmFlags:")) continue;
        const bool has = line.find(' ' + flag) != std::string::npos;
        if (absent ? !has && line.find(" wr") != std::string::npos : has) total += size;
    }
    return total;
}

std::size_t charged() { return mapped_with("ac"); }
std::size_t dumped() { return mapped_with("dd", true); }

/// An allocator that has had 64 MiB in blocks, of which it keeps the last where it can.
class Spike {
public:
    virtual ~Spike() = default;
    virtual void rise() = 0;
    virtual void fall() = 0;
    virtual std::size_t trim() = 0;
    virtual std::size_t committed() = 0;

    static constexpr std::size_t size = 64_MiB;
    std::vector<Filled> blocks;
    std::vector<Filled> kept;
};

template <subject::Subject S>
class SpikeOn final : public Spike {
public:
    void rise() override {
        while (blocks.size() != size / block) blocks.push_back(fill(held_.allocator, block, 7));
    }
    void fall() override {
        if (keeps_last && kept.empty()) {
            kept.push_back(blocks.back());
            blocks.pop_back();
        }
        if (!subject::drop_all(held_) || keeps_last) {
            for (const Filled& each : blocks) held_.allocator.deallocate(each.block, each.size);
        }
        blocks.clear();
    }
    std::size_t trim() override { return owner().trim(); }
    std::size_t committed() override { return owner().stats().committed; }

private:
    static constexpr std::size_t block = 32_KiB;
    static constexpr bool keeps_last = requires { S::keeps_last; };

    auto& owner() {
        if constexpr (requires { held_.allocator.trim(); }) {
            return held_.allocator;
        } else {
            return held_.service;
        }
    }

    S held_{subject::Memory{static_cast<std::byte*>(nullptr), 1_GiB}};
};

struct LargePool : subject::FromService {
    static constexpr bool keeps_last = true;
    using FromService::FromService;
    ConcurrentPool allocator{service, {.block_size = 32_KiB, .capacity = 1'000'000}};
};
struct PinnedHeap : subject::SharedHeap {
    static constexpr bool keeps_last = true;
    using SharedHeap::SharedHeap;
};

struct Kind {
    const char* name;
    std::unique_ptr<Spike> (*make)();
};

template <subject::Subject S>
Kind kind(const char* name) {
    return {name, []() -> std::unique_ptr<Spike> { return std::make_unique<SpikeOn<S>>(); }};
}

class Trimming : public testing::TestWithParam<Kind> {
protected:
    void SetUp() override {
        if (!process_figures_are_ours()) GTEST_SKIP() << "the tool has memory of its own";
    }

    static bool may_lock_all() {
        return passes_in_child([] {
            _exit(mlockall(MCL_FUTURE) == 0 && Segment::try_reserve(64_GiB).data() != nullptr ? 0
                                                                                              : 1);
        });
    }

    static void check_under_lock() {
        ASSERT_EQ(mlockall(MCL_CURRENT | MCL_FUTURE), 0);
        const std::size_t before = status_bytes("VmRSS");
        const auto spike = GetParam().make();
        for (int round = 0; round != 2; ++round) {
            spike->rise();
            EXPECT_LE(status_bytes("VmRSS"), before + spike->committed() + 6_MiB);
            spike->fall();
            EXPECT_GE(spike->trim(), Spike::size - 1_MiB);
            EXPECT_LE(spike->committed(), 1_MiB);
            EXPECT_LE(status_bytes("VmRSS"), before + 6_MiB);
        }
        EXPECT_TRUE(all_intact(spike->kept));
    }
};

TEST_P(Trimming, ReleasesLockedPages) {
    if (!may_lock_all()) GTEST_SKIP() << "needs CAP_IPC_LOCK";
    EXPECT_TRUE(passes_in_child(check_under_lock));
    EXPECT_TRUE(passes_in_child([] {
        forbid(SYS_madvise, EINVAL, Argument{2, dontneed_locked});  // As before Linux 5.18.
        check_under_lock();
    }));
}

TEST_P(Trimming, ReturnsTheCommitChargeAndLeavesTheDumpWithTheLiveData) {
    const std::size_t charged_before = charged();
    const std::size_t dumped_before = dumped();
    const std::size_t mappings = mapping_count();
    const auto spike = GetParam().make();
    for (int round = 0; round != 3; ++round) {
        spike->rise();
        EXPECT_GE(charged(), charged_before + Spike::size);
        for (const std::size_t index : {0UL, 1000UL, spike->blocks.size() - 1}) {
            EXPECT_THAT(mapping_flags(spike->blocks[index].block), Not(HasSubstr(" dd")));
        }
        const void* middle = spike->blocks[1000].block;
        spike->fall();
        spike->trim();
        EXPECT_LE(charged(), charged_before + 6_MiB);
        EXPECT_LE(dumped(), dumped_before + 6_MiB);
        EXPECT_THAT(mapping_flags(middle), testing::AnyOf(HasSubstr(" nh"), "not mapped"));
    }
    EXPECT_TRUE(all_intact(spike->kept));
    EXPECT_LE(mapping_count(), mappings + 30);
}

TEST_P(Trimming, CountsNothingThatTheKernelRefuses) {
    EXPECT_TRUE(passes_in_child([] {
        const auto spike = GetParam().make();
        spike->rise();
        spike->fall();
        const std::size_t committed = spike->committed();
        forbid(SYS_madvise, EPERM, Argument{2, MADV_DONTNEED});
        forbid(SYS_mmap, EPERM, Argument{3, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED});
        EXPECT_EQ(spike->trim(), 0);
        if (GetParam().name != std::string_view{"heap"}) {  // Its slabs have gone to the service.
            EXPECT_EQ(spike->committed(), committed);
        }
        spike->rise();
        EXPECT_TRUE(all_intact(spike->blocks) && all_intact(spike->kept));
    }));
}

INSTANTIATE_TEST_SUITE_P(Allocators, Trimming,
                         testing::Values(kind<subject::VmStack>("stack"),
                                         kind<subject::PagesInSegment>("pages"),
                                         kind<subject::TaskScratch>("scratch"),
                                         kind<LargePool>("pool"), kind<PinnedHeap>("heap")),
                         [](const auto& each) { return each.param.name; });

using LockedMemory = Trimming;

TEST_F(LockedMemory, ComesBackAsZeros) {
    if (!may_lock_all()) GTEST_SKIP() << "needs CAP_IPC_LOCK";
    EXPECT_TRUE(passes_in_child([] {
        ASSERT_EQ(mlockall(MCL_CURRENT | MCL_FUTURE), 0);
        Segment segment{8_MiB};
        segment.commit_to(8_MiB);
        std::memset(segment.data(), 1, 8_MiB);
        EXPECT_EQ(segment.purge(0, 4_MiB), 4_MiB);
        EXPECT_EQ(segment.decommit_from(4_MiB), 4_MiB);
        EXPECT_EQ(resident_bytes(segment.data(), 8_MiB), 0);
        segment.commit_to(8_MiB);
        EXPECT_EQ(std::count(segment.data(), segment.data() + 8_MiB, std::byte{0}), 8_MiB);
        EXPECT_THAT(mapping_flags(segment.data() + 4_MiB), HasSubstr(" lo"));
    }));
}

TEST_F(LockedMemory, ARefusalNamesItsLimit) {
    EXPECT_TRUE(passes_in_child([] {
        const rlimit limit{1_MiB, 1_MiB};
        ASSERT_EQ(setrlimit(RLIMIT_MEMLOCK, &limit), 0);
        ASSERT_TRUE(getuid() != 0 || setuid(65534) == 0);
        ASSERT_EQ(mlockall(MCL_FUTURE), 0);
        EXPECT_THAT(message_of([] { return Segment{1_GiB}; }), HasSubstr("RLIMIT_MEMLOCK"));
    }));
}

#if VARENA_WITH_SHARED
TEST_F(LockedMemory, ASharedArenaCommitsAndLocksWhatIsUsed) {
    if (!may_lock_all()) GTEST_SKIP() << "needs CAP_IPC_LOCK";
    EXPECT_TRUE(passes_in_child([] {
        ASSERT_EQ(mlockall(MCL_CURRENT | MCL_FUTURE), 0);
        const std::size_t before = status_bytes("VmRSS");
        SharedArena arena = SharedArena::create_anonymous({.capacity = 512_MiB});
        const SharedArena second = SharedArena::from_fd(arena.fd());
        Region region = arena.make_region();
        const Filled block = fill(region, 32_MiB);
        EXPECT_THAT(mapping_flags(block.block), testing::AllOf(HasSubstr(" lo"), HasSubstr(" nh")));
        arena.deallocate(block.block);
        EXPECT_EQ(arena.trim(), 32_MiB);
        EXPECT_LE(arena.stats().committed, 2_MiB);
        EXPECT_LE(status_bytes("VmRSS"), before + 4_MiB);
    }));
}
#endif

TEST_F(LockedMemory, HugePagesAreAskedForAgainAfterADecommit) {
    Segment segment{8_MiB, {.huge_pages = true}};
    segment.commit_to(8_MiB);
    segment.decommit_from(0);
    EXPECT_THAT(mapping_flags(segment.data()), testing::AllOf(HasSubstr(" hg"), HasSubstr(" dd")));
}

TEST(Holes, ComeAndGoWhileThreadsAllocate) {
    ArenaService service;
    ConcurrentHeap heap{service};
    ConcurrentPool pool{service, {.block_size = 64_KiB, .capacity = 1000}};
    std::atomic<int> working{2};
    const auto work = [&](auto& allocator, std::size_t size) {
        std::vector<Filled> pins;
        for (std::size_t round = 0; round != 40; ++round) {
            std::vector<Filled> blocks;
            while (blocks.size() != 8_MiB / size) blocks.push_back(fill(allocator, size, round));
            EXPECT_TRUE(all_intact(blocks) && all_intact(pins));
            for (const Filled& pin : pins) allocator.deallocate(pin.block, size);
            pins = {blocks.back()};
            blocks.pop_back();
            for (const Filled& each : blocks) allocator.deallocate(each.block, size);
            if (round % 4 == 0) service.trim();
        }
        --working;
    };
    on_threads(3, [&](std::size_t index) {
        if (index == 0) work(heap, 512_KiB);
        if (index == 1) work(pool, 64_KiB);
        while (working != 0) {
            service.trim();
            usleep(200);
        }
    });
}

}  // namespace
}  // namespace varena::test
