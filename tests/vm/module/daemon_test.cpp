// SPDX-License-Identifier: MIT
#include <sys/socket.h>
#include <csignal>

#include "media/mapped_medium.hpp"
#include "pool/pool.hpp"
#include "tests/vm/module/machine.hpp"

namespace pecos::test {
namespace {

using Daemon = Machine;

/// alice is in the group pecos, and bob is not.
std::string as(const char* user, const std::string& command) {
    return shell(fmt::format("su {} -c '{}'", user, command)).out;
}

FileDescriptor connect_to_daemon() {
    FileDescriptor socket(::socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0), "the control socket");
    const sockaddr_un address = control::socket_address(control::default_socket);
    EXPECT_EQ(::connect(socket.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address),
              0);
    return socket;
}

TEST_F(Daemon, AUserCannotReachAnothersRegion) {
    EXPECT_THAT(as("bob", "pecos region create b --size 1M"),
                HasSubstr("members of the group \"pecos\""));
    EXPECT_THAT(as("alice", "pecos region create a --size 1M --owner bob"),
                HasSubstr("only root may give"));
    EXPECT_THAT(as("alice", "pecos region create diary --size 1M && echo secret >/dev/pecos/diary"),
                HasSubstr("created"));

    EXPECT_THAT(as("bob", "head -c 6 /dev/pecos/diary"), HasSubstr("Permission denied"));
    EXPECT_THAT(as("bob", "head -c 6 /dev/dax0.0"), HasSubstr("Permission denied"));
    for (const char* change : {"remove diary", "grow diary --size 2M"})
        EXPECT_THAT(as("bob", fmt::format("pecos region {}", change)),
                    HasSubstr("belongs to another user"));
    EXPECT_THAT(as("bob", "pecos region export diary /tmp/stolen"), HasSubstr("Permission denied"));
    EXPECT_EQ(as("bob", "pecos region list"), "no regions\n");
    EXPECT_EQ(as("alice", "head -c 6 /dev/pecos/diary"), "secret");
    EXPECT_THAT(as("alice", "pecos region remove diary"), HasSubstr("removed"));
}

TEST_F(Daemon, ChownAndChmodLast) {
    create_region("r", MiB);
    ASSERT_EQ(shell("chown alice:pecos /dev/pecos/r && chmod 0 /dev/pecos/r").status, 0);
    stop_daemon(SIGTERM);
    start_daemon();
    EXPECT_EQ(shell("stat -c '%U %G %a' /dev/pecos/r").out, "alice pecos 0\n");
}

TEST_F(Daemon, RefusalsNameTheirCauseAndChangeNothing) {
    create_region("r", MiB);
    region::Device device("r");
    const control::Json before = served_pool();
    for (const auto& [command, cause] : std::vector<std::pair<std::string, std::string>>{
             {"region remove r", "it is in use"},
             {"region remove s", "has no region \"s\""},
             {"region create r --size 1M", "already has a region"},
             {"region create ../x --size 1M", "is not a region name"},
             {"region create big --size 1G", "is too full"},
             {"region create big --size 60M", "is too full"}}) {
        const ProcessResult result = shell("pecos " + command);
        EXPECT_EQ(result.status, 1) << command;
        EXPECT_THAT(result.out, HasSubstr(cause));
    }
    EXPECT_EQ(served_pool(), before);
}

TEST_F(Daemon, BadClientsHarmNoOne) {
    const FileDescriptor silent = connect_to_daemon();
    for (const auto& [request, cause] : std::vector<std::pair<std::string, std::string>>{
             {"nonsense\n", "flat JSON object"},
             {std::string(2000, '[') + "\n", "flat JSON object"},
             {std::string(4097, 'x'), "at most 4096 bytes"},
             {"{\"command\": 1}\n", "needs a string"},
             {"{\"command\": \"dance\"}\n", "has no command"},
             {"{\"command\": \"region-create\", \"name\": \"r\", \"size\": -1}\n", "whole number"},
             {"{\"command\": \"region-create\", \"name\": \"r\\u0000\", \"size\": 1}\n",
              "not a region name"}}) {
        const FileDescriptor client = connect_to_daemon();
        client.write_all(request);
        EXPECT_THAT(client.read_to_end(MiB), HasSubstr(cause));
    }
    connect_to_daemon().write_all("{\"command\": \"status\"}\n");
    EXPECT_TRUE(served_pool().at("regions").empty());
}

TEST_F(Daemon, AWriterOutlivesEveryKindOfRestart) {
    create_region("r", 4 * MiB);
    region::Device device("r");
    device.set_timing(5ms, 2);
    char value = 0;
    for (const int signal : {SIGKILL, SIGTERM, SIGUSR1}) {
        stop_daemon(signal);
        fill_pages(device.map(), 1024, ++value);
        start_daemon();
        EXPECT_EQ(contents(device, 1023 * page, 1)[0], value)
            << "recovery must not touch a live region";
    }
    const pecos_status status = device.status();
    EXPECT_EQ(served_pool().at("regions").at(0).at("log_bytes"),
              (status.log_live_chunks + status.log_spare_chunks) * 2 * MiB);
}

TEST_F(Daemon, ADamagedRegionIsRefusedAndTheOthersAreServed) {
    create_region("hurt", MiB);
    create_region("whole", MiB);
    stop_daemon(SIGTERM);
    {
        media::MappedMedium dax(FileDescriptor::open(dax_device, O_RDWR));
        const pool::Pool pool(dax, pool::Access::read_only);
        dax.bytes()[raw(pool.region("hurt").log[0]) * pool.chunk_size()] ^= std::byte{1};
    }
    start_daemon();
    EXPECT_THAT(shell("pecos status").out, HasSubstr("region \"hurt\" cannot be recovered"));
    EXPECT_NE(shell("echo afresh >/dev/pecos/hurt").status, 0);
    EXPECT_EQ(contents(region::Device("whole"), 0, 1)[0], 0);
    EXPECT_EQ(shell("pecos region remove hurt && pecos region create hurt --size 1M").status, 0);
}

TEST_F(Daemon, APoolOnTmpfsWorksAndSaysThatItIsNotDurable) {
    stop_daemon(SIGTERM);
    EXPECT_THAT(shell("echo x >/dev/shm/try; pecosd --pool /dev/shm/try").out,
                HasSubstr("is not a pecos pool"));
    ASSERT_EQ(shell("pecos pool create /dev/shm/try --size 32M --force").status, 0);
    const std::string settings = "[pool]\npath = '/dev/shm/try'";
    start_daemon(settings);
    EXPECT_THAT(read_file("/tmp/pecosd.log"), HasSubstr("is not durable"));
    EXPECT_EQ(served_pool().at("durable"), false);

    create_region("r", 4 * MiB);
    for (const char value : {'a', 'b'})
        fill_pages(region::Device("r").map(), 1024, value);
    stop_daemon(SIGKILL);
    EXPECT_THAT(shell("pecosd").out, HasSubstr("the module still has the pool /dev/shm/try"));
    ASSERT_EQ(shell("rmmod pecos && modprobe pecos").status, 0);
    start_daemon(settings);
    EXPECT_EQ(contents(region::Device("r"), 1023 * page, 1), "b");
}

TEST_F(Daemon, ADeviceIsFoundByUuidAndNeverOverwrittenByAccident) {
    stop_daemon(SIGTERM);
    EXPECT_THAT(
        [] {
            start_daemon("[pool]\nwait = '0s'\nnamespace = '00000000-0000-0000-0000-000000000001'");
        },
        Fails("no device-DAX namespace has the UUID"));
    const std::string create = fmt::format("pecos pool create {}", dax_device);
    EXPECT_THAT(shell(create).out, HasSubstr("already holds a pool"));
    {
        ASSERT_EQ(shell("dd if=/dev/zero of=/tmp/fs bs=1M count=2 && mkswap /tmp/fs").status, 0);
        const media::MappedMedium dax(FileDescriptor::open(dax_device, O_RDWR));
        FileDescriptor::open("/tmp/fs", O_RDONLY).read_at(0, dax.bytes().first(2 * MiB));
    }
    EXPECT_THAT(shell(create).out, HasSubstr("already holds a filesystem or volume (swap)"));
    EXPECT_THAT([] { start_daemon("[pool]\nwait = '0s'"); }, Fails("no DAX device holds a pool"));
    EXPECT_THAT(shell("rmmod pecos; pecosd").out, HasSubstr("module is not loaded"));
}

}  // namespace
}  // namespace pecos::test
