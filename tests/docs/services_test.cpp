// The examples that are made of several programs, which are ended and killed while they work.

#include <csignal>
#include <set>
#include <sstream>

#include <fcntl.h>
#include <unistd.h>

#include "support/shared.hpp"

namespace varena::test {
namespace {

class Services : public Forking {
protected:
    /// It appends to `out`, and reads `input`.
    [[nodiscard]] std::unique_ptr<Child> start(const std::string& example,
                                               const TempName& out) const {
        return std::make_unique<Child>([&] {
            dup2(open(out.path().c_str(), O_WRONLY | O_APPEND | O_CREAT, 0600), STDOUT_FILENO);
            dup2(open(input.path().c_str(), O_RDONLY | O_CREAT, 0600), STDIN_FILENO);
            // So that one which comes before the program is ready waits for its sigwait.
            sigset_t signals{};
            sigaddset(&signals, SIGTERM);
            if (example != "server") sigprocmask(SIG_BLOCK, &signals, nullptr);
            const std::string path = std::string{VARENA_EXAMPLES} + "/example_" + example;
            execl(path.c_str(), path.c_str(), name.str().c_str(), nullptr);
            _exit(127);
        });
    }

    static std::size_t lines_in(const TempName& file) {
        return static_cast<std::size_t>(std::ranges::count(read_file(file.path()), '\n'));
    }
    static void await_lines(const TempName& file, std::size_t count) {
        while (lines_in(file) < count) usleep(200);
    }

    static void end(Child& child, int signal) {
        if (signal == SIGKILL) return child.kill();
        kill(child.pid(), signal);
        EXPECT_TRUE(child.succeeded());
    }

    TempName name;
    TempName input{".in", std::filesystem::temp_directory_path()};
    TempName output{".out", std::filesystem::temp_directory_path()};
    TempName log{".log", std::filesystem::temp_directory_path()};
    SharedArena arena = SharedArena::create(name);
};

TEST_F(Services, ThePipelineLosesNoFrameThoughEachStageIsEndedAndKilled) {
    write_file(output.path(), "");
    const std::unique_ptr<Child> camera = start("camera", log);
    const std::array<std::string, 3> names{"brighten", "inspect", "collector"};
    std::array stages{start(names[0], output), start(names[1], output), start(names[2], output)};
    for (const int signal : {SIGTERM, SIGKILL}) {
        for (std::size_t index = 0; index != stages.size(); ++index) {
            // More than the queues hold, so the stage that was started last is at work.
            await_lines(output, std::min<std::size_t>(lines_in(output) + 30, 297));
            end(*stages[index], signal);
            stages[index] = start(names[index], output);
        }
    }
    EXPECT_TRUE(camera->succeeded());
    for (const std::unique_ptr<Child>& each : stages) EXPECT_TRUE(each->succeeded());

    std::set<std::pair<int, int>> expected;
    for (int number = 0; number != 300; ++number) {
        if (number % 100 != 0) expected.emplace(number, number % 100 * 2);
    }
    std::set<std::pair<int, int>> printed;
    std::istringstream text{read_file(output.path())};
    for (std::pair<int, int> line; text >> line.first >> line.second;) printed.insert(line);
    EXPECT_EQ(printed, expected);
    EXPECT_LE(lines_in(output), expected.size() + 2) << "only two of the kills can repeat a frame";
    arena.reap();
    EXPECT_LT(arena.stats().used, 100_KiB);
    EXPECT_THAT(arena, is_whole());
}

TEST_F(Services, ACameraThatWaitsEndsAtSigtermAndItsFramesStillArrive) {
    const std::unique_ptr<Child> camera = start("camera", log);
    while (arena.stats().used < std::size_t{9} * 640 * 480) usleep(1000);
    end(*camera, SIGTERM);
    for (const char* stage : {"brighten", "inspect", "collector"})
        EXPECT_TRUE(start(stage, output)->succeeded());
    EXPECT_EQ(read_file(output.path()), "1 2\n2 4\n3 6\n4 8\n5 10\n6 12\n7 14\n");
}

TEST_F(Services, TheServerAnswersAllThoughItIsEndedAndKilledAndAClientIsKilled) {
    std::string numbers;
    std::string squares;
    for (std::uint64_t number = 1; number <= 5000; ++number) {
        numbers += std::to_string(number) + '\n';
        squares += std::to_string(number * number) + '\n';
    }
    write_file(input.path(), numbers);
    const TempName lost{".lost", std::filesystem::temp_directory_path()};
    for (const TempName* each : {&std::as_const(output), &std::as_const(log), &lost})
        write_file(each->path(), "");
    const std::unique_ptr<Child> client = start("client", output);
    const std::unique_ptr<Child> doomed = start("client", lost);
    for (const int signal : {SIGKILL, SIGTERM}) {
        const std::size_t before = lines_in(output);
        const std::unique_ptr<Child> server = start("server", log);
        await_lines(output, std::min<std::size_t>(before + 100, 5000));
        if (signal == SIGTERM) await_lines(log, lines_in(log) + 1);
        end(*server, signal);
        doomed->kill();
    }
    const std::unique_ptr<Child> server = start("server", log);
    EXPECT_TRUE(client->succeeded());
    EXPECT_TRUE(read_file(output.path()) == squares);
    await_lines(log, lines_in(log) + 2);  // The timer goes on while the server is idle.
    end(*server, SIGTERM);
    EXPECT_THAT(arena.names(), ElementsAre("requests"));
    EXPECT_THAT(arena, is_whole());
}

}  // namespace
}  // namespace varena::test
