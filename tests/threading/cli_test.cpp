#include <nlohmann/json.hpp>

#include <varena/threading/shared_queue.hpp>
#include <varena/threading/shared_topic.hpp>

#include "support/shared.hpp"

namespace varena::test {
namespace {

using nlohmann::json;

Outcome command(std::vector<std::string> words) {
    words.insert(words.begin(), VARENA_COMMAND);
    return run_program(words);
}

json json_of(std::vector<std::string> words) {
    words.emplace_back("--json");
    return json::parse(command(words).out);
}

json listed(const std::string& name) {
    for (const json& entry : json_of({"ls"})) {
        if (entry["name"] == name) return entry;
    }
    return nullptr;
}

/// The status, and a cause and a remedy on two lines of standard error.
MATCHER_P2(fails, status, words, "") {
    *result_listener << "status " << arg.status << ", " << arg.err;
    return arg.status == status && arg.err.find(words) != std::string::npos &&
           std::ranges::count(arg.err, '\n') >= 2;
}

class Command : public testing::Test {
protected:
    TempName temp;
    TempName page{".html", std::filesystem::temp_directory_path()};
    std::string name = temp.str();
    Signals signals;
};

TEST_F(Command, CreatesWithSizesAsPeopleTypeThem) {
    const std::vector<std::pair<std::vector<std::string>, std::size_t>> sizes{
        {{"4096"}, 64_KiB},      {{"128k"}, 128_KiB},   {{"64M"}, 64_MiB}, {{" 64 MiB "}, 64_MiB},
        {{"64", "MiB"}, 64_MiB}, {{"1.5gb"}, 1536_MiB}, {{"4GiB"}, 4_GiB}, {{".5T"}, 512_GiB}};
    for (auto [words, bytes] : sizes) {
        words.insert(words.begin(), {"create", name, "--capacity"});
        EXPECT_EQ(command(words).status, 0);
        EXPECT_EQ(SharedArena::open(name).stats().reserved, bytes);
        EXPECT_THAT(command({"create", name}), fails(1, "File exists"));
        EXPECT_EQ(command({"rm", "/" + name}).status, 0);
    }
    for (const char* bad :
         {"", "M", "-1", "1.5", "1e3", "1,5G", "64x", "nan", "inf", "0", "9999999T", "3T"}) {
        EXPECT_THAT(command({"create", name, "--capacity", bad}), fails(2, "varena")) << bad;
    }
    EXPECT_FALSE(exists(temp.path()));
}

TEST_F(Command, TellsWrongUsageFromFailure) {
    EXPECT_THAT(command({"--help"}).out, testing::AllOf(HasSubstr("Examples"), HasSubstr("1,024")));
    EXPECT_THAT(command({"create", "--help"}).out, HasSubstr("1,024"));
    EXPECT_THAT(command({"--version"}).out, testing::MatchesRegex("varena [0-9.]+\n"));
    EXPECT_THAT(command({}), fails(2, "Usage"));
    EXPECT_THAT(command({"frob"}), fails(2, "frob"));
    EXPECT_THAT(command({"stat"}), fails(2, "NAME"));
    EXPECT_THAT(command({"stat", ".."}), fails(2, "not a valid name"));
    for (const char* verb : {"stat", "check", "map", "reap", "trim", "rm"}) {
        const Outcome outcome = command({verb, name});
        EXPECT_THAT(outcome, fails(1, "No such file"));
        EXPECT_EQ(outcome.out, "");
    }
    SharedArena::create(name);
    EXPECT_THAT(command({"map", name, "-o", page.path() / "below"}), fails(1, "cannot write"));
    EXPECT_THAT(run_program({"sh", "-c", VARENA_COMMAND " ls >/dev/full"}),
                fails(1, "cannot write"));
}

TEST_F(Command, LookingTakesNoSeatWritesNothingAndCommitsNothing) {
    SharedArena arena = SharedArena::create(name, {.capacity = 1_MiB, .max_participants = 1});
    Region region = arena.make_region();
    region.publish("n", region.allocate(100));
    static_cast<void>(region.allocate(100_KiB));
    const std::string bytes = read_file(temp.path());
    const std::size_t committed = arena.stats().committed;

    const json stat = json_of({"stat", name});
    EXPECT_EQ(stat["used"], 112 + 128_KiB);
    EXPECT_EQ(stat["participants"][0]["pid"], getpid());
    EXPECT_EQ(stat["regions"][0]["names"][0], "n");
    EXPECT_EQ(stat["size_classes"][0]["live"], 1);
    EXPECT_EQ(stat["largest_free"], 1_MiB - 192_KiB);
    EXPECT_EQ(listed(name)["users"], 1);
    EXPECT_EQ(json_of({"check", name})["ok"], true);
    EXPECT_EQ(command({"map", name, "-o", page.path()}).status, 0);
    const Outcome watched = run_program(
        {"timeout", "2", VARENA_COMMAND, "stat", name, "--watch", "--interval", "0.05", "--json"});
    EXPECT_GT(std::ranges::count(watched.out, '\n'), 2);

    EXPECT_EQ(arena.stats().committed, committed);
    EXPECT_TRUE(read_file(temp.path()) == bytes);
    EXPECT_THAT(command({"rm", name}), fails(1, "in use"));
    EXPECT_EQ(command({"rm", name, "--force"}).status, 0);
    EXPECT_FALSE(exists(temp.path()));
}

TEST_F(Command, ShowsReapsAndTrimsWhatADeadProcessLeft) {
    Child child{[&] {
        Region region = SharedArena::create(name, {.capacity = 64_GiB}).make_region();
        for (std::size_t index = 0; index != 4096; ++index)
            static_cast<void>(region.allocate(1 + index % 2 * 32_KiB));
        ++signals[0];
        hang();
    }};
    signals.await(0);
    child.kill();
    EXPECT_EQ(listed(name)["dead"], 1);
    EXPECT_EQ(json_of({"stat", name})["regions"][0]["orphaned"], true);
    EXPECT_THAT(command({"stat", name}).out, HasSubstr("1 dead"));
    EXPECT_EQ(command({"check", name}).status, 0);
    EXPECT_THAT(command({"map", name, "-o", "-"}).out.size(), testing::Lt(2'000'000));
    EXPECT_THAT(command({"reap", name}).out, HasSubstr("1 dead participant, which freed 128"));
    EXPECT_THAT(command({"trim", name}).out, HasSubstr("Returned 128"));
    EXPECT_LT(listed(name)["committed"], 4_MiB);
}

TEST_F(Command, ReportsDamageAndNeverRemovesWhatIsForeign) {
    image_of(SharedArena::create(name, tiny)).holder(1, 3).set();
    EXPECT_THAT(command({"check", name}), fails(1, "damaged"));
    EXPECT_THAT(json_of({"check", name})["problems"][0].get<std::string>(),
                HasSubstr("empty seat"));

    resize_file(temp.path(), 1000);
    EXPECT_EQ(listed(name)["status"], "truncated");
    EXPECT_EQ(json_of({"check", name})["ok"], false);
    EXPECT_THAT(command({"stat", name}), fails(1, "truncated"));
    EXPECT_EQ(command({"rm", name}).status, 0);

    write_file(temp.path(), "someone else's");
    EXPECT_EQ(listed(name), nullptr);
    EXPECT_THAT(command({"rm", name, "--force"}), fails(1, "not a varena arena"));
    EXPECT_EQ(read_file(temp.path()), "someone else's");
}

TEST_F(Command, ChecksWithoutFalseAlarmWhileOthersWork) {
    SharedArena arena = SharedArena::create(name);
    const std::jthread worker{[&](const std::stop_token& stop) {
        for (std::size_t turn = 0; !stop.stop_requested(); ++turn) {
            SharedArena visit = SharedArena::open(name);
            Region region = visit.make_region();
            for (std::size_t size = 1; size < 1_MiB; size *= 3)
                static_cast<void>(region.allocate(size));
            region.publish(std::to_string(turn % 3));
            if (turn % 8 == 0) visit.trim();
        }
    }};
    for (int round = 0; round != 50; ++round) ASSERT_EQ(command({"check", name}).err, "");
}

TEST_F(Command, NamesStayTextEverywhere) {
    const std::string valid = "<script>\"'&\x1b[2J\n\\\xC3\xA9";
    const TempName hostile{valid};
    Region region = SharedArena::create(hostile).make_region();
    region.publish(valid + "\xFF", region.allocate(1));

    EXPECT_NE(listed(hostile.str()), nullptr);
    EXPECT_THAT(json_of({"stat", hostile.str()})["regions"][0]["names"][0].get<std::string>(),
                testing::EndsWith("\\xff"));
    for (const Outcome& outcome :
         {command({"ls"}), command({"stat", hostile.str()}),
          command({"stat", hostile.str(), "--json"}), command({"check", hostile.str()}),
          command({"map", hostile.str()}), command({valid}), command({"rm", hostile.str()}),
          command({"stat", "missing" + hostile.str()})}) {
        EXPECT_THAT(outcome.out + outcome.err, HasSubstr("<script>"));
        EXPECT_EQ((outcome.out + outcome.err).find_first_of("\x1b\xFF"), std::string::npos);
    }
    EXPECT_THAT(command({"map", hostile.str(), "-o", "-"}).out,
                testing::AllOf(HasSubstr("&#60;script&#62;"), Not(HasSubstr("<script"))));
}

TEST_F(Command, ShowsEachChannel) {
    SharedArena arena = SharedArena::create(name);
    SharedQueue jobs = SharedQueue::open_or_create(arena, "jobs");
    SharedTopic news = SharedTopic::open_or_create(arena, "news", {.type = "News/2"});
    Subscription feed = news.subscribe();
    for (int turn = 0; turn != 4; ++turn) {
        jobs.send(arena.make_region(), nullptr);
        news.send_copy({});
    }
    for (int turn = 0; turn != 4; ++turn) jobs.receive()->retry();
    const std::array held{jobs.receive(), jobs.receive(), feed.receive()};
    jobs.close();
    json channels = json_of({"stat", name})["channels"];
    for (json& each : channels) EXPECT_EQ(each.erase("users"), 1);
    EXPECT_EQ(channels, json::parse(R"([
        {"name": "jobs", "kind": "queue", "capacity": 1024, "depth": 2, "in_flight": 2,
         "failed": 0, "redeliveries": 2, "subscribers": 0, "closed": true, "type": ""},
        {"name": "news", "kind": "topic", "capacity": 16, "depth": 3, "in_flight": 1,
         "failed": 0, "redeliveries": 0, "subscribers": 1, "closed": false, "type": "News/2"}])"));
    EXPECT_THAT(command({"stat", name}).out,
                testing::ContainsRegex("a message.*2 channels.*IN FLIGHT"));
    EXPECT_EQ(command({"check", name}).status, 0);
}

TEST_F(Command, TellsWhoHoldsLagsAndWaitsAndReapsWhatTheDeadHoldInChannels) {
    SharedArena arena = SharedArena::create(name, {.capacity = 8_MiB});
    SharedQueue jobs = SharedQueue::open_or_create(arena, "jobs", {.capacity = 1});
    SharedTopic news = SharedTopic::open_or_create(arena, "news");
    jobs.send_copy({});
    Child hung{[&] {
        Subscription feed = news.subscribe();
        for (int turn = 0; turn != 3; ++turn) news.send(news.allocate(2_MiB), 2_MiB);
        const std::array held{jobs.receive(), feed.receive()};
        ++signals[0];
        hang();
    }};
    signals.await(0);
    Child for_room{[&] { jobs.send_copy({}); }};
    Child for_memory{[&] { static_cast<void>(news.allocate(2_MiB)); }};
    json channels;
    do {
        usleep(100'000);
        channels = json_of({"stat", name})["channels"];
    } while (channels[0]["users"].size() + channels[1]["users"].size() != 4);
    for (json& channel : channels) {
        EXPECT_GT(channel["users"][0]["held_seconds"], 0.05);
        EXPECT_LT(channel["users"][0]["held_seconds"], 60);
        EXPECT_EQ(channel["users"][0]["pid"], hung.pid());
        EXPECT_EQ(channel["users"][0]["held"], 1);
    }
    EXPECT_EQ(channels[1]["users"][0]["lag"], 2);
    EXPECT_EQ(channels[0]["users"][1]["pid"], for_room.pid());
    EXPECT_EQ(channels[0]["users"][1]["waits_for"], "room");
    EXPECT_EQ(channels[1]["users"][1]["pid"], for_memory.pid());
    EXPECT_EQ(channels[1]["users"][1]["waits_for"], "memory");
    EXPECT_THAT(command({"stat", name}).out,
                testing::ContainsRegex(std::to_string(hung.pid()) +
                                       " +alive +1 +[0-9.]+ s +2 +- +cli_test +\"news\""));

    for (Child* each : {&for_room, &for_memory, &hung}) each->kill();
    EXPECT_THAT(command({"stat", name}).out, HasSubstr("releases what the dead hold"));
    EXPECT_THAT(command({"reap", name}).out, HasSubstr("which freed 6 MiB"));
    EXPECT_THAT(command({"stat", name}).out, Not(HasSubstr("Who holds")));
}

TEST_F(Command, ShowsWhatIsSetAsideAndRequeuesItInOrder) {
    SharedArena arena = SharedArena::create(name);
    SharedQueue jobs = SharedQueue::open_or_create(arena, "odd jobs", {.max_failures = 1});
    SharedTopic::open_or_create(arena, "news");
    for (const int number : {1, 2, 3}) jobs.send_copy(std::as_bytes(std::span{&number, 1}));
    jobs.close();
    for (Message& job : jobs) job.fail();
    EXPECT_EQ(json_of({"stat", name})["channels"][1]["failed"], 3);
    EXPECT_THAT(command({"stat", name}).out,
                testing::ContainsRegex("SET ASIDE.* 1024 +0 +0 +3 .*varena requeue"));

    EXPECT_THAT(command({"requeue", name, "news"}), fails(1, "not a queue"));
    EXPECT_THAT(command({"requeue", name, "jobs"}), fails(1, "no such queue"));
    EXPECT_THAT(command({"requeue", name}), fails(2, "QUEUE"));
    EXPECT_THAT(command({"requeue", name, "odd jobs"}).out, HasSubstr("3 messages"));
    EXPECT_THAT(command({"requeue", name, "odd jobs"}).out, HasSubstr("0 messages"));
    std::vector<int> numbers;
    for (const Message& job : jobs) numbers.push_back(*job.as<int>());
    EXPECT_THAT(numbers, ElementsAre(1, 2, 3));
}

TEST_F(Command, TakesAPathWhereverItTakesAName) {
    create_directory(temp.path());
    const std::string path = temp.path() / "jobs";
    for (const char* verb : {"create", "stat", "check", "map", "reap", "trim"}) {
        EXPECT_EQ(command({verb, path}).status, 0) << verb;
    }
    EXPECT_EQ(SharedArena::open_at(path).stats().reserved, 1_GiB);
    EXPECT_EQ(command({"rm", path}).status, 0);
    EXPECT_FALSE(std::filesystem::exists(path));
    EXPECT_THAT(command({"create", "/proc/jobs"}), fails(1, "is on proc"));
}

}  // namespace
}  // namespace varena::test
