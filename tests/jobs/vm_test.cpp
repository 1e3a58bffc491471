// SPDX-License-Identifier: MIT
// Jobs under systemd in the test VM, through real power cuts. The host keeps what they had printed.
#include <random>
#include <sstream>
#include <utility>

#include "tests/jobs/rig.hpp"
#include "tests/support/testing.hpp"
#include "tools/vm/vm.hpp"

namespace pecos::test {
namespace {

using ::testing::HasSubstr;

bool is_campaign() {
    return number_from_environment("CAMPAIGN", 0) != 0;
}

/// `job-state count` as an instance of the unit template, printing to a file on ext4.
struct CountingService {
    std::string name;
    /// Empty for pecosd's.
    std::string pool;
    /// With epochs of an hour only a warning saves it. At any other power cut it is the control.
    bool cuts_often;
    /// All of this must be there after the power cut.
    std::string promised = {};

    void install(vm::Vm& vm) const {
        vm.check(fmt::format(
            "mkdir -p /etc/pecos/jobs /var/{0} && cd /etc/pecos/jobs && touch /var/{0}/out && "
            "printf '#!/bin/sh\\ncd /var/{0}; exec job-state count >>out\\n' >{0} && chmod +x {0}",
            name));
        if (!pool.empty())
            vm.check(fmt::format("echo PECOS_POOL={} >/etc/pecos/jobs/{}.env", pool, name));
        if (!cuts_often)
            vm.check(
                fmt::format("mkdir {0} && (echo [Service]; echo ExecStart=; grep ^ExecStart= {1} | "
                            "sed 's/ run / run --epoch 1h /') >{0}/rare.conf",
                            "/etc/systemd/system/" + unit() + ".d",
                            "/usr/lib/systemd/system/pecos-job@.service"));
    }

    [[nodiscard]] std::string unit() const { return "pecos-job@" + name + ".service"; }

    [[nodiscard]] ListedJob listed(vm::Vm& vm) const {
        const std::string flag = pool.empty() ? "" : " --pool " + pool;
        for (const ListedJob& job : parse_job_list(vm.check("pecos job list --json" + flag))) {
            if (job.name == name)
                return job;
        }
        return {};
    }

    /// Once this boot has added to it.
    [[nodiscard]] std::string output(vm::Vm& vm) const {
        const auto read = vm.run(fmt::format(
            "for _ in $(seq 600); do [ $(stat -c %Y /var/{0}/out) -ge $(stat -c %Y /run/booted) ] "
            "&& "
            "[ $(wc -l </var/{0}/out) -gt 1 ] && exec cat /var/{0}/out; sleep 0.1; done; "
            "journalctl -b -u {1}; exit 1",
            name, unit()));
        if (read.status != 0)
            throw std::runtime_error(name + " prints nothing:\n" + read.output);
        return read.output;
    }
};

/// Every line once and in order, from one run, with a clock that never goes back. Gives its last
/// time.
std::int64_t expect_one_unbroken_count(const std::string& output) {
    std::istringstream lines(output.substr(0, output.rfind('\n')));
    std::int64_t expected = 0, first_token = 0, last_time = 0;
    for (std::int64_t number = 0, token = 0, time = 0; lines >> number >> token >> time;) {
        first_token = expected == 0 ? token : first_token;
        if (number != expected++ || token != first_token || time < last_time) {
            ADD_FAILURE() << fmt::format("\"{} {} {}\" follows \"{} {} {}\"", number, token, time,
                                         expected - 2, first_token, last_time);
            return last_time;
        }
        last_time = time;
    }
    EXPECT_TRUE(lines.eof());
    return last_time;
}

class JobsInVm : public ::testing::TestWithParam<const char*> {
protected:
    void boot(bool to_be_warned) {
        // Persistent RAM is only there to show the host when a Stop is done. It is wiped.
        vm.wipe_ram();
        vm.options().persistent_ram = to_be_warned;
        vm.boot();
        fmt::print("booted after {:.0f} s\n", (wall_time_ns() - start_ns) / 1e9);
        std::fflush(stdout);
    }

    void install_services() {
        std::string units;
        for (const CountingService& service : services) {
            service.install(vm);
            units += " " + service.unit();
        }
        vm.check(
            "printf '[power]\\ngrace = \"5s\"\\n' >>/etc/pecos/pecosd.toml && systemctl restart "
            "pecosd && "
            "systemctl enable" +
            units + " && sync && systemctl start" + units);
    }

    void read_outputs(bool after_a_warning) {
        vm.check("touch /run/booted");
        for (CountingService& service : services) {
            SCOPED_TRACE(service.name);
            const std::string output = service.output(vm);
            expect_one_unbroken_count(output);
            EXPECT_EQ(output.starts_with(service.promised),
                      service.cuts_often || after_a_warning || service.promised.empty());
            service.promised = output;
        }
    }

    void await_cuts(const std::vector<CountingService>& of) {
        const std::int64_t since = std::stoll(vm.check("date +%s%N"));
        for (const CountingService& service : of) {
            for (int tries = 0; service.cuts_often && service.listed(vm).cut_ns <= since; ++tries)
                ASSERT_LT(tries, 1000) << service.name << ": " << service.listed(vm).refusal;
        }
    }

    /// The control for the syncing of a job's own files: here no call that would do it works.
    void start_unsynced_job() {
        vm.check(R"(set -e; mkdir /var/unsynced; touch /var/unsynced/out
cat >/etc/systemd/system/unsynced.service <<'END'
[Service]
Type=oneshot
WorkingDirectory=/var/unsynced
SystemCallFilter=~fsync fdatasync syncfs sync
SystemCallErrorNumber=EINVAL
StandardError=file:/run/unsynced
StandardOutput=append:/var/unsynced/out
ExecStart=pecos run --name unsynced -- job-state count
END
sync; systemctl start --no-block unsynced
until [ -s /var/unsynced/out ]; do ! systemctl -q is-failed unsynced || cat /run/unsynced /failed; sleep 0.1; done)");
        await_cuts({{"unsynced", "", true}});
    }

    /// ext4 may have recorded the length of the last block without its bytes.
    void expect_unsynced_job_to_be_refused() {
        EXPECT_THAT(
            vm.check("touch /var/unsynced/stop; ! systemctl start unsynced && cat /run/unsynced"),
            ::testing::ContainsRegex("\"/var/unsynced/out\" has (been shortened|changed)"));
    }

    void expect_clock_ahead_of_this_boot() {
        // So it would have run backwards, had it not been carried over.
        const double uptime = std::stod(vm.check("cat /proc/uptime"));
        EXPECT_GT(expect_one_unbroken_count(services[0].promised) / 1e9, uptime);
    }

    void let_end(const CountingService& service) {
        EXPECT_EQ(vm.check(fmt::format(
                      "touch /var/{0}/stop; while systemctl -q is-active {1}; do sleep 0.1; done; "
                      "systemctl show --value -p Result {1}",
                      service.name, service.unit())),
                  "success\n");
        EXPECT_EQ(service.listed(vm).state, "");
    }

    void stop_services() {
        let_end(services[0]);
        // A shutdown is a preemption, and loses nothing either.
        const CountingService& rare = services[2];
        vm.check("systemctl stop 'pecos-job@*'");
        EXPECT_EQ(vm.check("systemctl show --value -p Result " + rare.unit()), "success\n");
        vm.check("systemctl start " + rare.unit());
        let_end(rare);
        EXPECT_TRUE(vm.check("cat /var/dax-rare/out").starts_with(rare.promised));
    }

    void expect_a_device_mapping_to_be_reported() {
        vm.check(
            "pecos region create device --size 2M; mkdir /var/device; touch /var/device/step-1");
        const auto job = vm.start(
            "cd /var/device; pecos run --name device -- job-state device_mapping "
            "/dev/pecos/device");
        vm.wait_for(job, "pecos:");
        vm.check("touch /var/device/step-2 /var/device/step-3");
        EXPECT_THAT(vm.finish(job).output,
                    ::testing::AllOf(HasSubstr("/dev/pecos/device"), HasSubstr("passed")));
    }

    void expect_states_to_come_back(const std::string& filter) {
        const auto id =
            vm.start(fmt::format("SEED={} STATE_KILLS={} jobs_test --gtest_filter='{}'", seed(),
                                 number_from_environment("STATE_KILLS", 100), filter));
        std::size_t shown = 0;
        const auto show_progress = [&](const std::string& output) {
            fmt::print("{}", output.substr(std::exchange(shown, output.size())));
            std::fflush(stdout);
            return vm.state(id).status.has_value();
        };
        vm.wait_until(id, show_progress, std::chrono::minutes(45));
        const auto suite = vm.finish(id);
        EXPECT_EQ(suite.status, 0);
        EXPECT_THAT(suite.output, ::testing::Not(HasSubstr(" 0 tests")));
    }

    std::int64_t start_ns = wall_time_ns();
    vm::Vm vm{{.kernel = GetParam(), .guest = vm::Guest::systemd, .nvdimm = 128 * MiB}};
    std::vector<CountingService> services{{"dax", "", true},
                                          {"disk", "/var/jobs.pool", true},
                                          {"dax-rare", "", false},
                                          {"disk-rare", "/var/jobs.pool", false}};
};

TEST_P(JobsInVm, ComeBackThroughSystemd) {
    const std::uint64_t cuts = is_campaign() ? number_from_environment("CUTS", 12) : 2;
    const auto is_warned = [&](std::uint64_t cut) { return cut % 4 == 0 && cut < cuts; };
    std::mt19937 random(seed());
    boot(is_warned(0));
    install_services();
    read_outputs(false);
    for (std::uint64_t cut = 0; cut < cuts && !HasFailure(); ++cut) {
        SCOPED_TRACE(fmt::format("power cut {}", cut));
        const bool with_control = cut == 1 && GetParam() == vm::kernels.front();
        if (with_control)
            start_unsynced_job();
        if (is_warned(cut)) {
            vm.start("pecos stop");
            vm.wait_for_commit();
        } else {
            await_cuts(services);
            vm.let_run(std::chrono::milliseconds(random() % 500));
        }
        vm.cut_power();
        boot(is_warned(cut + 1));
        read_outputs(is_warned(cut));
        if (with_control)
            expect_unsynced_job_to_be_refused();
    }
    expect_clock_ahead_of_this_boot();
    stop_services();
    expect_a_device_mapping_to_be_reported();
    // Linux 6.1 tracks writes by soft-dirty bits, which the build machine may lack.
    if (!is_campaign() && GetParam() == vm::kernels.front())
        expect_states_to_come_back(
            "Restored/State.*/discarded_pages:*/State.*/mappings_trade_places:*/State.*/"
            "program_break:"
            "*/State.*/private_file_mapping:*/State.*/written_by_the_kernel:*/State.*/remapping");
    EXPECT_EQ(vm.kernel_warnings(), "");
}

// The newer one runs jobs through power cuts in file_vm_test too.
INSTANTIATE_TEST_SUITE_P(Kernels, JobsInVm,
                         ::testing::ValuesIn(vm::kernels.begin(), is_campaign()
                                                                      ? vm::kernels.end()
                                                                      : vm::kernels.begin() + 1));

class JobsInVmAtLength : public JobsInVm {};

TEST_P(JobsInVmAtLength, EveryStateComesBack) {
    boot(false);
    expect_states_to_come_back("*/State.*:*/RootState.*/dropped*:*/Un*State.*");
    EXPECT_EQ(vm.kernel_warnings(), "");
}

TEST_P(JobsInVmAtLength, GeneratedProgramsComeBack) {
    boot(false);
    expect_states_to_come_back("Generated.*");
    EXPECT_EQ(vm.kernel_warnings(), "");
}

TEST_P(JobsInVmAtLength, AnotherCpuOrKernelIsRefused) {
    const auto boot_as = [&](const char* kernel, bool sse42) {
        // The next boot installs the modules of its kernel.
        vm.check("rm /etc/pecos-installed; sync");
        vm.cut_power();
        vm.options().kernel = kernel;
        vm.options().sse42 = sse42;
        vm.boot();
    };
    const std::string resume = "cd /var; pecos resume job --pool jobs.pool";
    const auto expect_refusal = [&](const char* cause) {
        const auto attempt = vm.run(resume);
        EXPECT_EQ(attempt.status, 1);
        EXPECT_THAT(attempt.output, ::testing::ContainsRegex(cause));
    };
    vm.options().sse42 = true;
    vm.boot();
    vm.wait_for(vm.start("cd /var; cp /usr/bin/job-state .; echo $$ >pid; exec pecos run --name "
                         "job --pool jobs.pool "
                         "--preempt-signal TERM -- ./job-state pipe_contents"),
                "cut 1");
    vm.check(
        "cd /var; kill $(cat pid); while [ -d /proc/$(cat pid) ]; do sleep 0.1; done; touch step-1 "
        "step-2");
    boot_as(GetParam(), false);
    expect_refusal("[sS][sS][eE]");
    boot_as(vm::kernels[GetParam() == vm::kernels.front()], true);
    expect_refusal("vDSO");
    boot_as(GetParam(), true);
    EXPECT_THAT(vm.check(resume),
                ::testing::AllOf(HasSubstr("passed"), ::testing::Not(HasSubstr("cut 1"))));
}

GTEST_ALLOW_UNINSTANTIATED_PARAMETERIZED_TEST(JobsInVmAtLength);
INSTANTIATE_TEST_SUITE_P(Kernels, JobsInVmAtLength,
                         ::testing::ValuesIn(vm::kernels.begin(), is_campaign()
                                                                      ? vm::kernels.end()
                                                                      : vm::kernels.begin()));

}  // namespace
}  // namespace pecos::test
