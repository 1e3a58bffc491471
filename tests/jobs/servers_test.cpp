// SPDX-License-Identifier: MIT
// Redis and memcached, killed while a client writes to them.
#include <algorithm>
#include <random>

#include "tests/jobs/client.hpp"
#include "tests/jobs/steps.hpp"

namespace pecos::test {
namespace {

struct CacheServer {
    const char* name;
    /// Each is a format: of the port, or of a key, a value and its size.
    const char* command;
    const char* set;
    const char* get;
    const char* stored;
    const char* missing;
    bool value_has_trailer;
};

void PrintTo(const CacheServer& server, std::ostream* out) {
    *out << server.name;
}

constexpr CacheServer redis{"redis",
                            "redis-server --bind 127.0.0.1 --port {} --save ''",
                            "SET {0} {1}\r\n",
                            "GET {}\r\n",
                            "+OK",
                            "$-1",
                            false};
constexpr CacheServer memcached{"memcached",
                                "memcached -l 127.0.0.1 -p {} -u nobody",
                                "set {0} 0 0 {2}\r\n{1}\r\n",
                                "get {}\r\n",
                                "STORED",
                                "END",
                                true};

/// Writes keys 0, 1, 2 and so on, and knows when each was acknowledged.
class KeyWriter {
public:
    KeyWriter(const CacheServer& server, const JobRig& rig, const std::string& epoch)
        : server_(server),
          rig_(rig),
          job_(rig.start(fmt::format("pecos run --name job --epoch {} --verify -- {}", epoch,
                                     fmt::format(fmt::runtime(server.command), port_)))),
          client_(*job_, port_) {}

    void write_for(std::int64_t nanoseconds) {
        for (const std::int64_t end = wall_time_ns() + nanoseconds; wall_time_ns() < end;) {
            send_next();
            ASSERT_EQ(client_.line(), server_.stored);
            acknowledged_.push_back(wall_time_ns());
        }
    }

    [[nodiscard]] std::size_t written() const { return acknowledged_.size(); }
    [[nodiscard]] std::size_t written_before(std::int64_t time) const {
        return std::ranges::lower_bound(acknowledged_, time) - acknowledged_.begin();
    }

    /// With a write in flight. Returns the length of the prefix that has come back.
    std::size_t crash_and_resume() {
        send_next();
        job_->crash();
        job_ = rig_.start(resume_job + "--verify");
        client_ = Client(*job_, port_);
        const std::size_t kept = read_prefix(written() + 1);
        acknowledged_.resize(kept, wall_time_ns());
        return kept;
    }

private:
    static std::string value_of(std::size_t key) {
        return fmt::format("{:x<{}}", key * 7919, 10 + key % 200);
    }

    void send_next() {
        const std::string value = value_of(written());
        client_.send(fmt::format(fmt::runtime(server_.set), written(), value, value.size()));
    }

    std::size_t read_prefix(std::size_t keys) {
        constexpr std::size_t batch = 200;
        std::size_t kept = 0;
        for (std::size_t key = 0; key < keys && !::testing::Test::HasFailure(); ++key) {
            if (key % batch == 0) {
                std::string requests;
                for (std::size_t next = key; next < std::min(keys, key + batch); ++next)
                    requests += fmt::format(fmt::runtime(server_.get), next);
                client_.send(requests);
            }
            if (client_.line() == server_.missing)
                continue;
            EXPECT_EQ(key, kept++) << "an earlier key is missing";
            EXPECT_EQ(client_.line(), value_of(key));
            if (server_.value_has_trailer)
                client_.line();
        }
        return kept;
    }

    const CacheServer& server_;
    const JobRig& rig_;
    int port_ = unused_port();
    JobRig::Running job_;
    Client client_;
    std::vector<std::int64_t> acknowledged_;
};

class KilledServer : public ::testing::TestWithParam<std::tuple<CacheServer, User>> {};

TEST_P(KilledServer, ComesBackWithAnExactPrefixAndServes) {
    const auto& [server, user] = GetParam();
    if (user == User::current)
        SKIP_UNLESS_ROOT();
    const JobRig rig(user, Storage::disk);
    std::mt19937 random(seed());
    std::optional<KeyWriter> writer;
    for (std::uint64_t kill = 0; kill < number_from_environment("KILLS", 10) && !HasFailure();
         ++kill) {
        // Before the cache is so full that it evicts.
        if (kill % 20 == 0) {
            writer.reset();
            rig.check(kill == 0 ? "true" : "until pecos job remove job; do sleep 0.1; done");
            writer.emplace(server, rig, "10ms");
        }
        const std::size_t earlier = writer->written();
        const std::int64_t give_up = wall_time_ns() + 60'000'000'000;
        std::size_t promised = 0;
        while (promised <= earlier && !HasFailure()) {
            writer->write_for(1 + random() % 30'000'000);
            promised = writer->written_before(rig.job().cut_ns);
            ASSERT_LT(wall_time_ns(), give_up) << "no cut: " << rig.job().refusal;
        }
        writer->write_for(random() % 20'000'000);
        EXPECT_GE(writer->crash_and_resume(), promised);
    }
    writer->write_for(1'000'000);
}

INSTANTIATE_TEST_SUITE_P(Real, KilledServer,
                         ::testing::Combine(::testing::Values(redis, memcached),
                                            ::testing::Values(User::current, User::ordinary)),
                         [](const auto& info) {
                             return std::get<0>(info.param).name +
                                    ("_" + ::testing::PrintToString(std::get<1>(info.param)));
                         });

TEST(KilledServerControl, WithoutCutsItComesBackEmpty) {
    const JobRig rig;
    KeyWriter writer(redis, rig, "1h");
    while (!HasFailure() && (writer.written() == 0 || rig.job().epoch == 0))
        writer.write_for(10'000'000);
    EXPECT_EQ(writer.crash_and_resume(), 0U);
}

class Port : public ScriptTest {
protected:
    void SetUp() override {
        job = rig.start(run_job + "-- job-state server");
        job->await_text("\n");
        port = std::stoi(job->out().substr(std::string("port ").size()));
        first_client.emplace(*job, port);
        job->await_text("crash 1");
        rig.await_cut(*job);
    }

    /// The server checks that its first connection reads as reset.
    void expect_to_serve_again() {
        rig.write("step-1");
        job = rig.start(resume_job);
        EXPECT_EQ(Client(*job, port).line(), "served");
        EXPECT_EQ(job->finish(), "exit 0") << job->err();
    }

    JobRig::Running job;
    int port = 0;
    std::optional<Client> first_client;
};

TEST_F(Port, IsRefusedWhileAnotherHasIt) {
    // The side that closes first lingers, and would keep the squatter off the port.
    first_client.reset();
    job->crash();
    FileDescriptor squatter = listen_on_loopback(port);
    ASSERT_TRUE(squatter);
    expect_refusal(resume_job, std::to_string(port));
    squatter.close();
    expect_to_serve_again();
}

TEST_F(Port, IsTakenAgainWhileTheOldConnectionLingers) {
    job->crash();
    expect_to_serve_again();
}

}  // namespace
}  // namespace pecos::test
