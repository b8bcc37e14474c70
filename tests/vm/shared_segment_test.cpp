#include <sys/stat.h>

#include <varena/vm/segment.hpp>
#include <varena/vm/shared_segment.hpp>

#include "support/shared.hpp"

namespace varena::test {
namespace {

TEST(SharedSegment, ReservesCommitsInPiecesAndGivesPagesBack) {
    const TempName name;
    SharedSegment first = SharedSegment::create(name, 64_GiB);
    const SharedSegment second = SharedSegment::open(name);
    EXPECT_EQ(second.reserved(), 64_GiB);
    EXPECT_EQ(second.committed(), 0);

    first.commit_to(1_MiB);
    first.commit(60_GiB, 2_MiB);
    EXPECT_EQ(second.committed(), 3_MiB);
    const Filled kept{first.data() + 60_GiB, 1_MiB + 1, 1};
    EXPECT_EQ(second.data()[60_GiB + 1_MiB], std::byte{kept.byte});

    EXPECT_EQ(first.decommit_from(60_GiB + 1_MiB + 1), 1_MiB - page_size());
    EXPECT_EQ(first.decommit(0, 1_MiB), 1_MiB);
    EXPECT_EQ(second.committed(), 1_MiB + page_size());
    EXPECT_TRUE(kept.intact());
    EXPECT_THAT(message_of([&] { first.commit(64_GiB, 1); }), HasSubstr("reservation"));
    EXPECT_FALSE(first.try_commit(1, unlimited));

    EXPECT_EQ(code_of([&] { return SharedSegment::create(name, 1); }), std::errc::file_exists);
    EXPECT_TRUE(SharedSegment::remove(name));
    EXPECT_FALSE(SharedSegment::remove(name));
}

TEST(SharedSegment, AnAnonymousOneTravelsByItsDescriptor) {
    std::optional<SharedSegment> first = SharedSegment::create_anonymous(1_MiB);
    first->commit_to(1);
    *first->data() = std::byte{7};
    const SharedSegment second = SharedSegment::from_fd(first->fd());
    first.reset();
    EXPECT_EQ(*second.data(), std::byte{7});
    EXPECT_THROW(static_cast<void>(SharedSegment::create_anonymous(0)), std::invalid_argument);
}

TEST(SharedSegment, TheModeIsAsAskedUnderAnyUmask) {
    const auto mode_of = [](int fd) {
        struct stat status{};
        return fstat(fd, &status) == 0 ? status.st_mode & 07777U : 0U;
    };
    for (const mode_t mask : {0U, 0777U}) {
        const std::array<TempName, 3> names;
        const mode_t before = umask(mask);
        EXPECT_EQ(mode_of(SharedSegment::create(names[0], 1).fd()), 0600);
        EXPECT_EQ(mode_of(SharedSegment::create(names[1], 1, {.mode = 0664}).fd()), 0664);
        EXPECT_EQ(mode_of(SharedArena::create(names[2]).fd()), 0600);
        umask(before);
    }
}

}  // namespace
}  // namespace varena::test
