// SPDX-License-Identifier: MIT
#include "tests/jobs/steps.hpp"

#include <algorithm>
#include <sstream>

namespace pecos::test {

bool in_campaign() {
    return number_from_environment("CAMPAIGN", 0) != 0;
}

void PrintTo(User user, std::ostream* out) {
    *out << (user == User::current ? "root" : "user");
}

std::string ScriptTest::script(const std::string& text) {
    rig.write(
        "script",
        "at() { echo \"at $1\" >&2; until [ -e \"$HOME/go-$1\" ]; do sleep 0.01; done; }\n" + text);
    return "sh script";
}

void ScriptTest::go(int step) const {
    rig.write(fmt::format("go-{}", step));
}

void ScriptTest::interrupt(const std::string& command) {
    const auto job = rig.start(command);
    job->await_text("at 1");
    rig.await_cut(*job);
    ASSERT_EQ(job->crash(), "signal 9");
}

void ScriptTest::lose_the_way_to_step_two() {
    const auto job = rig.start(resume_job + "--epoch 1h");
    job->await("the resume", [&] { return rig.job().state == "running"; });
    go(1);
    job->await_text("at 2");
    job->crash();
}

std::string ScriptTest::complete(const std::string& command) {
    go(1);
    go(2);
    const auto job = rig.start(command);
    EXPECT_EQ(job->finish(), "exit 0") << job->err();
    EXPECT_THAT(job->err(), Not(HasSubstr("at 1"))) << "the job began again";
    EXPECT_THAT(rig.jobs(), IsEmpty());
    return job->out();
}

void ScriptTest::expect_refusal(const std::string& command, const std::string& cause) {
    const ListedJob before = rig.job();
    const auto attempt = rig.start(command);
    EXPECT_EQ(attempt->finish(), "exit 1") << attempt->err();
    EXPECT_THAT(attempt->err(), AllOf(StartsWith("pecos:"), HasSubstr(cause)));
    const ListedJob after = rig.job();
    EXPECT_EQ(after.state, "interrupted");
    EXPECT_EQ(after.epoch, before.epoch);
    EXPECT_EQ(after.cut_ns, before.cut_ns);
}

Step next_step(Launch& launch, std::size_t& lines_read) {
    const auto has_line = [&] {
        return std::ranges::count(launch.out(), '\n') > std::ptrdiff_t(lines_read);
    };
    launch.await("the next step",
                 [&] { return has_line() || launch.said("FAILED") || !launch.running(); });
    if (launch.said("FAILED") || !has_line())
        return {"failed", "", ""};
    std::istringstream lines(launch.out());
    for (std::size_t i = lines_read++; i > 0; --i)
        lines.ignore(1000, '\n');
    Step step;
    lines >> step.word;
    if (step.word != "passed" && step.word != "skipped")
        lines >> step.number;
    std::getline(lines >> std::ws, step.token);
    return step;
}

std::vector<std::string> state_programs(const std::vector<std::string>& kinds) {
    std::istringstream lines(JobRig().check("job-state"));
    std::vector<std::string> names;
    for (std::string kind, name; lines >> kind >> name;) {
        if (std::ranges::count(kinds, kind) != 0)
            names.insert(names.begin(), name);
    }
    return names;
}

}  // namespace pecos::test
