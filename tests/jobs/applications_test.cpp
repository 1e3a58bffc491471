// SPDX-License-Identifier: MIT
// Large programs, as an ordinary user and with default settings. `make application-test` runs
// these.
#include <filesystem>
#include <fstream>
#include <random>
#include <thread>

#include "tests/jobs/steps.hpp"

namespace pecos::test {
namespace {

/// Its script dawdles while there is a file "slow", writes "progress" as it goes, and prints what
/// must not depend on kills.
struct Application {
    std::string name, preparation, script;
};

const std::string postgres =
    "PATH=$PATH:$(echo /usr/lib/postgresql/*/bin); export PGHOST=$PWD PGDATABASE=postgres\n";
const std::string start_postgres =
    "pg_ctl -s -w -D db -l server.log -o \"-k $PWD -c listen_addresses=\" start\n";

const std::vector<Application> applications{
    {"mpich", "mpicc.mpich -O1 ranks.c -o ranks",
     "mpiexec.mpich -n 2 ./ranks >progress; cat progress"},
    {"open_mpi", "mpicc.openmpi -O1 ranks.c -o ranks",
     "mpiexec.openmpi --oversubscribe -n 2 ./ranks >progress; cat progress"},
    {"postgres",
     postgres + "initdb -N -A trust -D db\n" + start_postgres +
         "pgbench -qi; pg_ctl -s -w -D db stop",
     postgres + start_postgres + R"sh(rounds=0
        while pgbench -n -c 4 -t 100 >>progress; rounds=$((rounds + 1)); test -e slow; do :; done
        psql -At -c "select count(*) = $rounds * 400,
            sum(delta) = (select sum(abalance) from pgbench_accounts),
            sum(delta) = (select sum(tbalance) from pgbench_tellers),
            sum(delta) = (select sum(bbalance) from pgbench_branches) from pgbench_history"
        pg_ctl -s -w -D db stop; ! grep -E 'recovery|ERROR|PANIC|terminated by' server.log)sh"},
    {"tmux", "true", R"sh(export SHELL=/bin/bash
        t="tmux -S $PWD/socket"; $t new-session -d -x 60 -y 40 'bash --norc'
        $t send-keys 'PS1=; sum=0; clear' Enter
        for i in $(seq 600); do
            $t send-keys "sum=\$((sum * 3 % 1000003 + $i)); echo $i \$sum | tee -a progress" Enter
            until grep -qs "^$i " progress; do sleep 0.002; done
            test ! -e slow || sleep 0.05
        done
        sleep 0.3; cat progress; $t capture-pane -p; $t kill-server)sh"}};

class Applications : public ::testing::TestWithParam<Application> {
protected:
    static void prepare(const JobRig& rig) {
        rig.copy_sources();
        rig.write("job.sh", "set -e\n" + GetParam().script + "\n");
        rig.check(GetParam().preparation);
    }

    /// Returns the run once it has come further than any before.
    static JobRig::Running advance(const JobRig& rig) {
        auto job = rig.start("pecos run --name job -- bash job.sh >>out");
        const std::size_t before = rig.exists("progress") ? rig.read("progress").size() : 0;
        job->await("progress",
                   [&] { return rig.exists("progress") && rig.read("progress").size() > before; });
        return job;
    }
};

TEST_P(Applications, SurviveKills) {
    const JobRig bare(User::named), rig(User::named, Storage::disk);
    prepare(bare);
    prepare(rig);
    rig.write("slow");
    std::mt19937 random(seed());
    const std::uint64_t kills = number_from_environment("KILLS", 20);
    double most_epochs = 0, most_seconds = 0;
    for (std::uint64_t kill = 0; kill < kills; ++kill) {
        const auto job = advance(rig);
        std::this_thread::sleep_for(std::chrono::milliseconds(100 + random() % 700));
        const ListedJob listed = rig.job();
        ASSERT_EQ(job->crash(), "signal 9") << job->err();
        ASSERT_THAT(job->err(), Not(HasSubstr("cannot")));
        most_epochs = std::max(most_epochs, 1.0 * listed.loss_ns / listed.epoch_ns);
        most_seconds = std::max(most_seconds, listed.loss_ns / 1e9);
    }
    std::filesystem::remove(rig.path("slow"));
    rig.check(resume_job);
    EXPECT_TRUE(rig.read("out") == bare.check("bash job.sh")) << rig.read("out").substr(0, 2000);
    EXPECT_LT(most_epochs, 5);
    const std::string line =
        fmt::format("{}: {} kills; none lost more than {:.1f} epochs, or {:.2f} s\n",
                    GetParam().name, kills, most_epochs, most_seconds);
    fmt::print("{}", line);
    if (const char* report = std::getenv("REPORT"))
        std::ofstream(report, std::ios::app) << line;
}

INSTANTIATE_TEST_SUITE_P(Large, Applications,
                         ::testing::ValuesIn(applications.begin(),
                                             number_from_environment("APPLICATIONS", 0) != 0
                                                 ? applications.end()
                                                 : applications.begin()),
                         [](const auto& info) { return info.param.name; });
GTEST_ALLOW_UNINSTANTIATED_PARAMETERIZED_TEST(Applications);

}  // namespace
}  // namespace pecos::test
