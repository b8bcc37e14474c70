#include <random>

#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "shared/format/header.hpp"
#include "support/shared.hpp"

namespace varena::test {
namespace {

using detail::shared::Identity;

class Opening : public testing::Test {
protected:
    Opening() {
        SharedArena::create(
            name, {.capacity = 64_KiB, .max_participants = 2, .max_regions = 2, .max_names = 2});
        whole = read_file(name.path());
    }

    /// The error for a file with these bytes, which must stay as they are.
    std::error_code error_for(const std::string& bytes) const {
        write_file(name.path(), bytes);
        const std::error_code code = code_of([&] { return SharedArena::open_or_create(name); });
        EXPECT_TRUE(!code || read_file(name.path()) == bytes);
        return code;
    }

    template <std::invocable<Identity&> Change>
    [[nodiscard]] std::string with_valid_checksum(Change change) const {
        Identity identity{};
        std::memcpy(&identity, whole.data(), sizeof identity);
        change(identity);
        identity.checksum = checksum_of(identity);
        std::string bytes = whole;
        std::memcpy(bytes.data(), &identity, sizeof identity);
        return bytes;
    }

    TempName name;
    std::string whole;
};

TEST_F(Opening, SaysWhatIsWrongAndWritesNothing) {
    EXPECT_EQ(error_for(whole), std::error_code{});
    EXPECT_EQ(error_for(""), SharedError::foreign);
    EXPECT_EQ(error_for(std::string(100'000, '\0')), SharedError::foreign);
    EXPECT_EQ(code_of([&] { return SharedArena::remove(name); }), SharedError::foreign);
    EXPECT_EQ(error_for(whole.substr(0, 20)), SharedError::truncated);
    EXPECT_EQ(error_for(whole.substr(0, whole.size() - 1)), SharedError::truncated);
    EXPECT_EQ(error_for(whole + "x"), SharedError::damaged);
    EXPECT_EQ(error_for(with_valid_checksum([](Identity& at) { at.max_regions = 4096; })),
              SharedError::damaged);
    EXPECT_EQ(error_for(with_valid_checksum([](Identity& at) { at.version = 3; })),
              SharedError::newer);
    EXPECT_THAT(message_of<std::system_error>([&] { return SharedArena::open(name); }),
                testing::AllOf(HasSubstr(name.str()), HasSubstr("format 3"), HasSubstr("newer")));
    EXPECT_TRUE(SharedArena::remove(name));
}

TEST_F(Opening, NoticesAnyFlippedBitOfTheIdentity) {
    const detail::os::SharedFile file = detail::os::SharedFile::open(name.str(), true);
    for (std::size_t bit = 0; bit != 8 * sizeof(Identity); ++bit) {
        const auto flipped = static_cast<char>(whole[bit / 8] ^ (1 << bit % 8));
        ASSERT_EQ(pwrite(file.fd(), &flipped, 1, static_cast<off_t>(bit / 8)), 1);
        EXPECT_STREQ(code_of([&] { return SharedArena::open(name); }).category().name(), "varena")
            << bit;
        ASSERT_EQ(pwrite(file.fd(), &whole[bit / 8], 1, static_cast<off_t>(bit / 8)), 1);
    }
}

TEST_F(Opening, SurvivesFuzzedHeadersWithValidChecksums) {
    std::mt19937_64 random{3};
    std::size_t refused = 0;
    for (int round = 0; round != 200; ++round) {
        const auto value = [&] { return random() >> (random() % 2 == 0 ? 62 : random() % 64); };
        std::string bytes = with_valid_checksum([&](Identity& at) {
            *std::array{&at.capacity, &at.max_participants, &at.max_regions, &at.max_names,
                        &at.id}[random() % 5] = value();
        });
        const std::uint64_t word = value();
        std::memcpy(&bytes[64 + 64 * (random() % 3)], &word, sizeof word);
        if (error_for(bytes)) {
            ++refused;
        } else {
            static_cast<void>(SharedArena::open(name).check());
        }
    }
    EXPECT_THAT(refused, testing::AllOf(testing::Gt(50), testing::Lt(200)));
}

TEST_F(Opening, RefusesLinksPipesDirectoriesAndDescriptorsOfOtherThings) {
    const TempName other;
    const auto open = [&] { return SharedArena::open_or_create(other); };
    create_symlink(name.path(), other.path());
    EXPECT_THAT(message_of<std::system_error>(open), HasSubstr("symbolic link"));
    std::filesystem::remove(other.path());
    ASSERT_EQ(mkfifo(other.path().c_str(), 0600), 0);
    EXPECT_EQ(code_of(open), SharedError::foreign);
    std::filesystem::remove(other.path());
    create_directory(other.path());
    EXPECT_EQ(code_of(open), std::errc::is_a_directory);
    EXPECT_EQ(code_of([] { return SharedArena::from_fd(-1); }), std::errc::bad_file_descriptor);
    const detail::os::SharedFile read_only = detail::os::SharedFile::open(name.str(), false);
    EXPECT_EQ(code_of([&] { return SharedArena::from_fd(read_only.fd()); }),
              std::errc::permission_denied);
}

TEST_F(Opening, SaysWhenItIsForbidden) {
    std::filesystem::permissions(name.path(), std::filesystem::perms::none);
    EXPECT_TRUE(passes_in_child([&] {
        ASSERT_TRUE(getuid() != 0 || setuid(65534) == 0);
        EXPECT_EQ(code_of([&] { return SharedArena::open_or_create(name); }),
                  std::errc::permission_denied);
    }));
}

TEST_F(Opening, RefusesAWiderModeThanWasNamedAndChangesNothing) {
    const auto asking = [&](unsigned has, const SharedArenaOptions& options) {
        std::filesystem::permissions(name.path(), std::filesystem::perms{has});
        const std::error_code code =
            code_of([&] { return SharedArena::open_or_create(name, options); });
        EXPECT_EQ(code_of([&] { return SharedArena::open_or_create_at(name.path(), options); }),
                  code);
        EXPECT_EQ(std::filesystem::status(name.path()).permissions(), std::filesystem::perms{has});
        return code;
    };
    EXPECT_EQ(asking(0640, {.mode = 0600}), SharedError::mismatch);
    EXPECT_EQ(asking(0606, {.mode = 0660}), SharedError::mismatch);
    EXPECT_EQ(read_file(name.path()), whole);
    EXPECT_FALSE(asking(0666, {}));
    EXPECT_FALSE(asking(0660, {.mode = 0660}));

    SharedArenaOptions for_the_group;
    for_the_group.mode |= 0060U;
    EXPECT_EQ(for_the_group.mode, 0660U);
    EXPECT_FALSE(asking(0600, for_the_group));
}

TEST_F(Opening, RefusesBadNamesAndOptions) {
    using namespace std::string_literals;
    for (const std::string& bad :
         {""s, "/"s, "a/b"s, "//a"s, ".."s, "a\0b"s, std::string(256, 'x')}) {
        EXPECT_THAT(
            message_of<std::invalid_argument>([&] { return SharedArena::open_or_create(bad); }),
            HasSubstr("not a valid name"));
    }
    for (const SharedArenaOptions& bad : {SharedArenaOptions{.capacity = 0},
                                          {.capacity = unlimited},
                                          {.max_participants = 1025},
                                          {.max_regions = 0},
                                          {.max_names = unlimited},
                                          {.mode = 0400},
                                          {.mode = 04600}}) {
        EXPECT_THROW(SharedArena::open_or_create(name, bad), std::invalid_argument);
    }
}

TEST(SharedCreation, NamesTheProcessLimitThatStopsIt) {
    if (!process_figures_are_ours()) GTEST_SKIP() << "the tool needs the address space";
    const TempName name;
    EXPECT_TRUE(passes_in_child([&] {
        const auto create = [&] { return SharedArena::create(name, {.capacity = 64_GiB}); };
        limit_address_space(1_GiB);
        EXPECT_THAT(message_of(create), HasSubstr("RLIMIT_AS"));
        const rlimit limit{1_GiB, 1_GiB};
        ASSERT_EQ(setrlimit(RLIMIT_FSIZE, &limit), 0);
        EXPECT_THAT(message_of<std::system_error>(create), HasSubstr("RLIMIT_FSIZE"));
    }));
    EXPECT_FALSE(exists(name.path()));
}

}  // namespace
}  // namespace varena::test
