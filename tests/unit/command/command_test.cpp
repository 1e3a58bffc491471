// SPDX-License-Identifier: MIT
#include <fcntl.h>
#include <filesystem>

#include "control/protocol.hpp"
#include "pool/pool_file.hpp"
#include "support/process.hpp"
#include "support/units.hpp"
#include "tests/support/direct_engine.hpp"
#include "tests/support/testing.hpp"

namespace pecos::test {
namespace {

using control::Json;
using ::testing::HasSubstr;
using Words = std::vector<std::string>;

class Command : public ::testing::Test {
protected:
    ProcessResult pecos(Words words, const std::string& input = {}) const {
        words.insert(words.begin(), {"env", "PECOS_SOCKET=" + folder.path("no-socket"),
                                     "XDG_STATE_HOME=" + folder.path(), "PECOS_POOL=" + named_pool,
                                     program_path("pecos")});
        return run_process(words, input);
    }

    [[nodiscard]] Json json(Words words) const {
        words.emplace_back("--json");
        return Json::parse(pecos(words).out);
    }

    void expect_refusal(const Words& words, int status, const std::string& cause) const {
        const std::string before = std::filesystem::exists(path) ? read_file(path) : "";
        const ProcessResult result = pecos(words);
        EXPECT_EQ(result.status, status) << cause;
        EXPECT_THAT(result.err, HasSubstr(cause));
        EXPECT_TRUE(before == (std::filesystem::exists(path) ? read_file(path) : "")) << cause;
    }

    /// Returns where the live log is.
    std::uint64_t make_crashed_pool() const {
        pool::create_pool(path, {.size = 8 * MiB});
        pool::PoolFile pool(path, pool::Access::read_write);
        DirectEngine engine(*pool, pool->create_region({"r", MiB}));
        engine.write(0, "persisted");
        engine.sync();
        engine.write(0, "lost");
        return engine.core.log.newest->record.offset + PECOS_LOG_ENTRIES_OFFSET;
    }

    void overwrite(std::uint64_t offset, const std::string& bytes) const {
        FileDescriptor::open(path, O_WRONLY).write_at(offset, std::as_bytes(std::span(bytes)));
    }

    ScratchFolder folder;
    std::string path = folder.path("a \"pool\" with ünicode");
    std::string named_pool = path;
};

TEST_F(Command, MakesListsGrowsAndRemoves) {
    EXPECT_EQ(json({"pool", "create", path, "--size", "7m"}).at("size"), 8 * MiB);
    const Json region = json({"region", "create", "r", "--size", "10MiB", "--epoch", "2s",
                              "--acs-gap", "3", "--mode", "640"});
    EXPECT_EQ(region.at("epoch_ns"), 2'000'000'000);
    EXPECT_EQ(region.at("mode"), "0640");
    EXPECT_EQ(json({"region", "list", "--pool", path}).at("regions"), Json::array({region}));
    EXPECT_EQ(json({"region", "grow", "r", "--size", "11M"}).at("size"), 11 * MiB);

    const Json info = json({"pool", "info", path});
    EXPECT_EQ(info.at("path"), path);
    EXPECT_EQ(info.at("size"), std::filesystem::file_size(path)) << "the file has grown";
    EXPECT_EQ(info.at("closed_cleanly"), true);
    EXPECT_EQ(pecos({"region", "remove", "r"}).status, 0);
    EXPECT_EQ(pecos({"region", "list"}).out, "no regions\n");
    EXPECT_EQ(json({"status"}).at("daemon_running"), false);
}

TEST_F(Command, WrongUsageIsTwoAndAFailureIsOne) {
    expect_refusal({"pool", "create", path}, 1, "needs a size");
    expect_refusal({"pool", "create", path, "--size", "1M"}, 1, "at least 6 MiB");
    expect_refusal({"pool", "create", path, "--size", "lots"}, 2, "is not a size");
    expect_refusal({"pool", "create", "/dev/no-such-dax", "--size", "8M"}, 1, "there is no device");
    expect_refusal({"pool", "info", folder.path()}, 1, "neither a regular file");
    expect_refusal({"pool", "dance"}, 2, "dance");
    pecos({"pool", "create", path, "--size", "8M", "--max-size", "10M"});
    pecos({"region", "create", "r", "--size", "1"});
    expect_refusal({"region", "create", "r", "--size", "1M"}, 1, "already has a region");
    expect_refusal({"region", "create", "a/b", "--size", "1M"}, 1, "not a region name");
    expect_refusal({"region", "create", "s", "--size", "5M"}, 1, "too full");
    expect_refusal({"region", "create", "s", "--size", "1M", "--epoch", "11s"}, 2, "1 ms to 10 s");
    expect_refusal({"region", "create", "s"}, 2, "--size");
    expect_refusal({"region", "remove", "s"}, 1, "has no region");
    expect_refusal({"region", "export", "r", path, "--force"}, 1, "the pool itself");
    expect_refusal({"region", "export", "r", "--json"}, 2, "needs a FILE");
    named_pool = "";
    expect_refusal({"region", "list"}, 1, "no pool: pecosd is not running");
    for (const char* group : {"pool", "region", "status"})
        EXPECT_THAT(pecos({group, "--help"}).out, HasSubstr("Usage: pecos " + std::string(group)));
}

TEST_F(Command, ARegionLargerThanTheDiskIsRefusedAtOnce) {
    pecos({"pool", "create", path, "--size", "8M"});
    expect_refusal({"region", "create", "r", "--size", "7.9T"}, 1, "too full");
}

TEST_F(Command, CreateDestroysNothingUnlessForced) {
    make_crashed_pool();
    expect_refusal({"pool", "create", path, "--size", "8M"}, 1, "already holds a pool");
    ASSERT_EQ(run_process({"/sbin/mke2fs", "-qF", "-t", "ext4", path}).status, 0);
    expect_refusal({"pool", "create", path}, 1, "(ext4)");
    FileDescriptor::open(path, O_WRONLY | O_TRUNC).write_all("my thesis");
    expect_refusal({"pool", "create", path, "--size", "8M"}, 1, "already holds data");
    expect_refusal({"pool", "check", path}, 1, "is not a pecos pool");
    EXPECT_EQ(pecos({"pool", "create", path, "--size", "8M", "--force"}).status, 0);
}

TEST_F(Command, CheckWritesNothingAndRecoverDoes) {
    make_crashed_pool();
    overwrite(0, "not a superblock");
    const std::string before = read_file(path);
    const Json checked = json({"pool", "check", path});
    EXPECT_EQ(checked.at("ok"), true);
    EXPECT_EQ(checked.at("regions").at(0).at("state"), "needs_recovery");
    EXPECT_THAT(checked.at("warnings").dump(), HasSubstr("first superblock is damaged"));
    const std::string exported = pecos({"region", "export", "r"}).out;
    EXPECT_EQ(run_process({"zstd", "-d"}, exported).out.substr(128, 9), "persisted");
    EXPECT_TRUE(read_file(path) == before);

    EXPECT_EQ(json({"pool", "recover", path}).at("regions").at(0).at("recovery").at("bytes_undone"),
              4096);
    EXPECT_THAT(json({"pool", "check", path}).dump(), ::testing::Not(HasSubstr("damaged")));
    EXPECT_EQ(pecos({"region", "import", "copy"}, exported).status, 0);
}

TEST_F(Command, DamageIsNamed) {
    overwrite(make_crashed_pool() + 1000, "rot");
    expect_refusal({"pool", "check", path}, 1,
                   "region \"r\" cannot be recovered: its log is damaged");
    expect_refusal({"region", "export", "r"}, 1, "is damaged");
    EXPECT_EQ(json({"pool", "recover", path}).at("ok"), false);
    std::filesystem::resize_file(path, 7 * MiB);
    expect_refusal({"pool", "recover", path}, 1, "is truncated");
    overwrite(8, "\x09");
    overwrite(4096 + 8, "\x09");
    expect_refusal({"pool", "info", path}, 1, "format version 9, which is newer");
}

}  // namespace
}  // namespace pecos::test
