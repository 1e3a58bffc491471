// SPDX-License-Identifier: MIT
// Programs that are built with a sanitizer, on the library as it is installed: without one.
#include "support/process.hpp"
#include "tests/support/testing.hpp"

namespace pecos::test {
namespace {

using ::testing::HasSubstr;

class Sanitized : public ::testing::Test {
protected:
    void build(const std::string& name, const std::string& flag) const {
        const std::string library = PECOS_BUILD_DIR "/lib";
        const ProcessResult built =
            run_process({"gcc", flag, "-pthread", source_path("tests/unit/command/sanitized.c"),
                         "-I", source_path("lib/include"), "-L", library, "-Wl,-rpath," + library,
                         "-lpecos", "-o", folder.path(name)});
        ASSERT_EQ(built.status, 0) << built.err;
    }

    /// Without address randomisation: these sanitizers predate the wider one of recent kernels.
    ProcessResult run(const std::string& command) const {
        return run_process({"env", "-C", folder.path(), "setarch", "-R", "sh", "-c", command});
    }

    ScratchFolder folder{"/dev/shm"};
};

TEST_F(Sanitized, ThreadSanitizerFindsNoRaceOfOursAndIsNamedWhenInTheWay) {
    build("plain", "-O0");
    build("watched", "-fsanitize=thread");
    const ProcessResult shared =
        run("PECOS_ADDRESSES=sanitizer ./plain a.pool threads && ./watched a.pool threads && "
            "PECOS_TRACKING=compare ./watched b.pool threads && ./plain b.pool threads");
    EXPECT_EQ(shared.status, 0);
    EXPECT_EQ(shared.err, "");
    EXPECT_THAT(run("./plain c.pool threads && ./watched c.pool threads").err,
                HasSubstr("which ThreadSanitizer keeps for itself"));
}

TEST_F(Sanitized, AddressSanitizerSeesAUseAfterFreeEvenOfAnEarlierRun) {
    build("watched", "-fsanitize=address");
    const ProcessResult right =
        run("./watched a.pool threads && PECOS_TRACKING=compare PECOS_CHECK=1 ./watched a.pool "
            "threads && ./watched a.pool free");
    EXPECT_EQ(right.status, 0);
    EXPECT_EQ(right.err, "");
    EXPECT_THAT(run("./watched a.pool use").err, HasSubstr("use-after-poison"));
    EXPECT_THAT(run("./watched b.pool both").err, HasSubstr("use-after-poison"));
}

}  // namespace
}  // namespace pecos::test
