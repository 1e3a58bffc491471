// SPDX-License-Identifier: MIT
#include <filesystem>

#include "control/protocol.hpp"
#include "support/process.hpp"
#include "tests/support/testing.hpp"

namespace pecos::test {
namespace {

using control::Json;
using ::testing::HasSubstr;

class Doctor : public ::testing::Test {
protected:
    /// The script finds the command in $doctor.
    [[nodiscard]] ProcessResult run(const std::string& script) const {
        return run_process({"env", "-C", folder.path(), "PECOS_SOCKET=" + folder.path("none"),
                            "PECOS_POOL=", "XDG_STATE_HOME=" + folder.path(),
                            "doctor=" + program_path("pecos") + " doctor", "sh", "-ec", script});
    }

    ScratchFolder folder{"/dev/shm"};
};

TEST_F(Doctor, APoolInRamSurvivesOnlyAKillAndLookingMakesNone) {
    const Json result = Json::parse(run("$doctor --json").out);
    EXPECT_EQ(result.at("pool"), folder.path("pecos/default.pool"));
    EXPECT_EQ(result.at("survives"),
              (Json{{"kill", true}, {"kernel_crash", false}, {"power_cut", false}}));
    EXPECT_EQ(result.at("checks").at("engine").at("value"), "buffered");
    EXPECT_EQ(result.at("checks").at("daemon").at("value"), "not_running");

    const ProcessResult text = run("$doctor");
    EXPECT_EQ(text.status, 0);
    EXPECT_THAT(text.out, HasSubstr("fix: export PECOS_POOL="));
    EXPECT_TRUE(std::filesystem::is_empty(folder.path()));
}

TEST_F(Doctor, FollowsLinksAndRefusesWhatCannotBeAPool) {
    EXPECT_THAT(run("ln -s /tmp link; $doctor --pool link/new/a.pool").out,
                ::testing::AnyOf(HasSubstr("empty /tmp"), HasSubstr("in RAM")));
    EXPECT_THAT(run("mkfifo pipe; $doctor --pool pipe").err, HasSubstr("neither a regular file"));
    EXPECT_THAT(run("$doctor --pool /dev/no-such-dax").err, HasSubstr("there is no device"));
}

TEST_F(Doctor, NamesTheSettingThatForbidsANamespace) {
    if (run("unshare -r true").status != 0)
        GTEST_SKIP() << "this user may make no user namespace in which to lower a limit";
    const auto pid_check = [&](const char* limit) {
        return Json::parse(run(fmt::format("unshare -r sh -c 'echo {} >/proc/sys/user/"
                                           "max_pid_namespaces; $doctor --json'",
                                           limit))
                               .out)
            .at("checks")
            .at("pid_namespace");
    };
    EXPECT_EQ(pid_check("100").at("ok"), true);
    EXPECT_EQ(pid_check("0").at("fix"), "sudo sysctl user.max_pid_namespaces=15000");
}

}  // namespace
}  // namespace pecos::test
