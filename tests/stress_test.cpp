#include <nlohmann/json.hpp>

#include "support/helpers.hpp"
#include "support/programs.hpp"

namespace varena::test {
namespace {

TEST(Stress, AShortSeededPassSurvives) {
    const Outcome outcome =
        run_program({VARENA_STRESS, "--seconds", "10", "--seed", "1", "--threads", "8",
                     "--scenario", VARENA_STRESS_SCENARIOS, "--json"});
    ASSERT_EQ(outcome.status, 0) << outcome.err;
    const nlohmann::json results = nlohmann::json::parse(outcome.out)["scenarios"];
    for (const nlohmann::json& each : results) {
        EXPECT_GT(each["p50_ns"], 0);
        EXPECT_LE(each["p50_ns"], each["p999_ns"]);
    }
    EXPECT_GT(results.back()["kills"], 4);
}

TEST(Stress, CountsTheWorkOfProcessesThatAreKilledYoung) {
    const Outcome outcome = run_program({VARENA_STRESS, "--seconds", "0.1", "--processes", "1",
                                         "--scenario", "channels,shared", "--json"});
    ASSERT_EQ(outcome.status, 0) << outcome.err;
    const nlohmann::json results = nlohmann::json::parse(outcome.out)["scenarios"];
    ASSERT_EQ(results.size(), 2);
    for (const nlohmann::json& each : results) EXPECT_GT(each["allocations"], 0);
}

TEST(Stress, FailsWithItsSeedOnABrokenOrHangingAllocator) {
    const Outcome outcome = run_program(
        {VARENA_STRESS, "--scenario", "broken,hanging", "--seed", "42", "--watchdog", "2"});
    EXPECT_EQ(outcome.status, 1);
    EXPECT_THAT(outcome.err,
                testing::ContainsRegex("overwritten[^\n]*--seed 42.*hung[^\n]*--seed 42"));
    EXPECT_THAT(outcome.out, HasSubstr("FAILED"));
}

TEST(Stress, FailsIfResidentMemoryRisesWhileLiveDataDoesNot) {
    const Outcome outcome =
        run_program({VARENA_STRESS, "--scenario", "hoarding", "--seconds", "200"});
    EXPECT_EQ(outcome.status, 1);
    EXPECT_THAT(outcome.err, HasSubstr("resident memory rose"));
}

}  // namespace
}  // namespace varena::test
