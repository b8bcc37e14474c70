#include <varena/vm/segment.hpp>

#include "support/helpers.hpp"
#include "support/kernel.hpp"
#include "support/system_calls.hpp"

namespace varena::test {
namespace {

void touch(std::byte* byte) { *static_cast<volatile std::byte*>(byte) = std::byte{1}; }

TEST(Segment, TheReservationIsNotResidentAndOnlyTheCommittedPartIsDumped) {
    Segment segment{16_GiB};
    EXPECT_EQ(segment.reserved(), 16_GiB);
    segment.commit_to(2_MiB);
    segment.decommit_from(1_MiB);
    EXPECT_EQ(resident_bytes(segment.data(), 1_GiB), 0);
    if (emulated()) return;  // qemu-user keeps advice from the kernel.
    EXPECT_THAT(mapping_flags(segment.data()), Not(HasSubstr(" dd")));
    EXPECT_THAT(mapping_flags(segment.data() + 1_MiB), HasSubstr(" dd"));
    EXPECT_THAT(mapping_flags(segment.data() + 8_GiB), HasSubstr(" dd"));
}

TEST(Segment, DecommitKeepsThePrefixAndReallyReleasesTheRest) {
    Segment segment{1_GiB};
    segment.commit_to(4_MiB);
    Filled contents{segment.data(), 4_MiB, 7};
    EXPECT_EQ(segment.decommit_from(1_MiB + 1), 3_MiB - page_size());
    EXPECT_EQ(segment.committed(), 1_MiB + page_size());
    EXPECT_EQ(resident_bytes(segment.data(), 4_MiB), segment.committed());
    contents.size = segment.committed();
    EXPECT_TRUE(contents.intact());
    segment.commit_to(4_MiB);
    EXPECT_EQ(segment.data()[3_MiB], std::byte{0});
}

TEST(Segment, PurgeDropsOnlyWholePagesInsideTheRange) {
    const std::size_t page = page_size();
    Segment segment{4 * page};
    segment.commit_to(4 * page);
    std::memset(segment.data(), 1, 4 * page);
    EXPECT_EQ(segment.purge(1, 3 * page), 2 * page);
    EXPECT_EQ(resident_bytes(segment.data(), 4 * page), 2 * page);
    EXPECT_EQ(segment.data()[page - 1], std::byte{1});
    EXPECT_EQ(segment.data()[3 * page], std::byte{1});
}

TEST(Segment, UncommittedPagesAndTheGuardPageFault) {
    Segment segment{1_MiB};
    EXPECT_DEATH(touch(segment.data()), "");
    segment.commit_to(1_MiB);
    touch(segment.data() + 1_MiB - 1);
    EXPECT_DEATH(touch(segment.data() + 1_MiB), "");
    if (!emulated()) {
        EXPECT_THAT(mapping_flags(segment.data() + 1_MiB), HasSubstr(" dd"));
    }
}

TEST(Segment, PrefaultAndHugePagesAreOptions) {
    Segment eager{4_MiB, {.prefault = true}};
    eager.commit_to(1_MiB);
    const Segment huge{3_MiB, {.huge_pages = true}};
    EXPECT_EQ((address_of(huge.data()) | huge.reserved()) % 2_MiB, 0);
    if (emulated()) return;
    EXPECT_EQ(resident_bytes(eager.data(), 4_MiB), 1_MiB);
    if (access("/sys/kernel/mm/transparent_hugepage", F_OK) == 0) {
        EXPECT_THAT(mapping_flags(huge.data()), HasSubstr(" hg"));
    }
}

TEST(Segment, RefusalsNameTheLimitAndChangeNothing) {
    EXPECT_THROW(Segment{0}, std::invalid_argument);
    EXPECT_THAT(message_of([] { return Segment{unlimited}; }), HasSubstr("any address space"));
    EXPECT_THAT(message_of([] { return Segment{1ULL << 59U}; }), HasSubstr("RLIMIT_AS"));
    Segment segment{1_MiB};
    EXPECT_THAT(message_of([&] { segment.commit_to(1_MiB + 1); }),
                HasSubstr("reservation is exhausted; the limit is 1048576"));
    const FailingCommits failing;
    EXPECT_THAT(message_of([&] { segment.commit_to(1); }), HasSubstr("refused to commit"));
    EXPECT_EQ(segment.committed(), 0);
}

}  // namespace
}  // namespace varena::test
