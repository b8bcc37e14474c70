#include <sys/stat.h>
#include <unistd.h>

#include "support/helpers.hpp"
#include "support/programs.hpp"

namespace varena::test {
namespace {

std::string top_20_by_grep(const std::string& directory) {
    constexpr const char* pipeline = R"(
        export LC_ALL=C
        grep -rhoaP '[A-Za-z0-9_\x80-\xFF]+' "$0" | sort | uniq -c | sort -k1,1nr -k2,2 |
            sed -n '1,20s/^ *//p')";
    return run_program({"sh", "-c", pipeline, directory}).out;
}

class Demo : public testing::Test {
protected:
    Demo() { create_directories(root.path() / "deep/er"); }
    TempName root{" tree", std::filesystem::temp_directory_path()};
};

TEST_F(Demo, AgreesWithGrepOnARealTreeAndSurvivesTheKill) {
    const Outcome outcome = run_program({VARENA_DEMO});
    EXPECT_EQ(outcome.status, 0) << outcome.err;
    EXPECT_EQ(std::ranges::count(outcome.out, '\n'), 20);
    EXPECT_EQ(outcome.out, top_20_by_grep("/usr/include/c++"));
    EXPECT_THAT(outcome.err,
                testing::ContainsRegex("on malloc.*in place.*kill -9.*Reaped 1.*in place"));
    EXPECT_THAT(outcome.err,
                testing::ContainsRegex("middle of a file: kill -9.*took over.*same counts"));
}

TEST_F(Demo, AgreesWithGrepOnOddFiles) {
    using namespace std::string_literals;
    const std::string huge(100'000, 'w');
    write_file(root.path() / "a", "tie Tie \xC3\xA9t\xC3\xA9\0_x9\r\n\xFF@`[{ end"s);
    write_file(root.path() / "deep/er/.b", huge + " " + huge);
    std::string boundary(40'000, '.');  // The demo reads 16,384 bytes at a time.
    std::ranges::copy("end"s, &boundary[16'381]);
    std::ranges::copy("split"s, &boundary[32'766]);
    write_file(root.path() / "boundary", boundary);
    write_file(root.path() / "empty", "");
    create_symlink(root.path() / "a", root.path() / "link");
    create_symlink(root.path(), root.path() / "deep/loop");
    ASSERT_EQ(mkfifo((root.path() / "pipe").c_str(), 0600), 0);

    const Outcome outcome = run_program({VARENA_DEMO, root.path()});
    EXPECT_EQ(outcome.status, 0) << outcome.err;
    EXPECT_THAT(outcome.out, testing::StartsWith("2 end\n2 www"));
    EXPECT_TRUE(outcome.out == top_20_by_grep(root.path()));
}

TEST_F(Demo, NamesAndSkipsWhatItCannotRead) {
    write_file(root.path() / "open", "seen");
    write_file(root.path() / "secret", "hidden");
    permissions(root.path() / "secret", std::filesystem::perms::none);
    std::vector<std::string> words{VARENA_DEMO, root.path()};
    if (getuid() == 0)
        words.insert(words.begin(), {"setpriv", "--bounding-set=-all", "--inh-caps=-all"});
    const Outcome outcome = run_program(words);
    EXPECT_EQ(outcome.status, 0) << outcome.err;
    EXPECT_EQ(outcome.out, "1 seen\n");
    EXPECT_THAT(outcome.err, HasSubstr("secret: Permission denied"));
}

TEST_F(Demo, AnEmptyDirectoryIsNoErrorAndAMissingOneIs) {
    EXPECT_EQ(run_program({VARENA_DEMO, root.path()}).status, 0);
    const Outcome outcome = run_program({VARENA_DEMO, root.path() / "missing"});
    EXPECT_EQ(outcome.status, 1);
    EXPECT_EQ(outcome.out, "");
    EXPECT_THAT(outcome.err, HasSubstr("missing: No such file"));
}

}  // namespace
}  // namespace varena::test
