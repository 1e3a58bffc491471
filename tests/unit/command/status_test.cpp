// SPDX-License-Identifier: MIT
#include "daemon/loss_window.hpp"
#include "support/process.hpp"
#include "tests/support/testing.hpp"
#include "tools/pecos/status/metrics.hpp"

namespace pecos::test {
namespace {

using ::testing::HasSubstr;

ProcessResult without_daemon(const std::string& script) {
    const ScratchFolder folder;
    return run_process({"env", "PECOS_SOCKET=" + folder.path("none"),
                        "PECOS_POOL=", "XDG_STATE_HOME=" + folder.path(),
                        "pecos=" + program_path("pecos"), "sh", "-c", script});
}

TEST(Status, WatchPrintsUntilItsReaderGoes) {
    const std::string out =
        without_daemon("$pecos status --watch --interval 10ms --json | head -3").out;
    const std::string line = out.substr(0, out.find('\n') + 1);
    EXPECT_EQ(control::Json::parse(line).at("daemon_running"), false);
    EXPECT_EQ(out, line + line + line);
    EXPECT_THAT(without_daemon("$pecos status --watch --interval 10ms | head -6").out,
                ::testing::MatchesRegex("(module .*\npecosd +not running\n\n){2}"));
    for (const char* wrong : {"--interval 1s", "--watch --interval 0s", "--prometheus --json"})
        EXPECT_EQ(without_daemon(fmt::format("$pecos status {}", wrong)).status, 2) << wrong;
}

TEST(Status, MetricsSayWhenThereIsNoDaemon) {
    EXPECT_THAT(without_daemon("$pecos status --prometheus").out,
                HasSubstr("# TYPE pecos_daemon_running gauge\npecos_daemon_running 0\n"));
}

TEST(Status, ShowsAJobAsRunningAndThenAsInterrupted) {
    const ProcessResult result = without_daemon(R"sh(
        $pecos run --name nap -- sleep 100 </dev/null >/dev/null 2>&1 &
        until $pecos status --prometheus | grep -q '^pecos_job_persisted_epoch.* [1-9]'; do
            kill -0 $! || exit; sleep 0.05
        done
        $pecos status --prometheus; kill -9 $!; wait
        timeout 30 $pecos status --watch --interval 50ms | grep -m1 '^nap  *interrupted')sh");
    EXPECT_EQ(result.status, 0) << result.err;
    EXPECT_THAT(result.out,
                ::testing::ContainsRegex(
                    "\npecos_job_running.pool=\"[^\n]*default.pool\",name=\"nap\". 1\n"));
    EXPECT_THAT(result.out, HasSubstr("\npecos_job_loss_window_seconds{"));
}

TEST(Status, MetricsAreGroupedInBaseUnitsWithEscapedLabels) {
    control::Json status =
        control::Json::parse(R"({"stop_and_go": null, "jobs": null, "pool": {"regions": [
        {"name": "a", "persisted_epoch": 4611686018427387904, "loss_window_ns": 150000000,
         "counters": {"pause_total_ns": 2500}},
        {"name": "b", "persisted_epoch": null, "problem": "damaged"}]}})");
    status["pool"]["path"] = "/\"x\"\\\n\xff";
    const std::string text = metrics::to_prometheus(status);

    const std::string pool = "{pool=\"/\\\"x\\\"\\\\\\n\uFFFD\",region=";
    EXPECT_THAT(text, HasSubstr("gauge\npecos_region_healthy" + pool +
                                "\"a\"} 1\npecos_region_healthy" + pool + "\"b\"} 0\n"));
    EXPECT_THAT(text, HasSubstr("persisted_epoch" + pool + "\"a\"} 4611686018427387904\n#"));
    EXPECT_THAT(text, HasSubstr("loss_window_seconds" + pool + "\"a\"} 0.15\n"));
    EXPECT_THAT(text,
                HasSubstr("counter\npecos_region_pause_seconds_total" + pool + "\"a\"} 2.5e-06\n"));
    EXPECT_THAT(text, ::testing::Not(HasSubstr("stop")));
}

TEST(Status, TheLossWindowCountsNeitherIdleTimeNorPersistedWrites) {
    daemon::LossWindow window;
    pecos_status status{};
    status.epoch_ns = 100;
    status.acs_gap = 3;
    status.persisted_ns = 1000;
    status.written_epoch = status.persisted_epoch = 5;
    EXPECT_EQ(window.estimate_ns(status, 9000), 0U);

    window.observe(status, 9000);
    status.written_epoch = status.executing_epoch = 6;
    window.observe(status, 9020);
    EXPECT_EQ(window.estimate_ns(status, 9050), 50U);
    EXPECT_EQ(window.estimate_ns(status, 69000), 60000U) << "a section that never ends";
    EXPECT_EQ(window.estimate_ns(status, 8000), 0U) << "the clock was set back";

    status.persisted_epoch = 20;
    status.written_epoch = 23;
    status.executing_epoch = 24;
    status.persisted_ns = 20000;
    EXPECT_EQ(window.estimate_ns(status, 20040), 340U);
}

}  // namespace
}  // namespace pecos::test
