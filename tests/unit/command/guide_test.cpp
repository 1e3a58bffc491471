// SPDX-License-Identifier: MIT
// Follows docs/library.md as a newcomer would, against an installed copy of the library.
#include "support/process.hpp"
#include "tests/support/testing.hpp"

namespace pecos::test {
namespace {

std::vector<std::string> code_blocks(const std::string& page, const std::string& language) {
    const std::string text = read_file(source_path(page));
    const std::string opening = "```" + language + "\n";
    std::vector<std::string> blocks;
    for (std::size_t at = 0; (at = text.find(opening, at)) != std::string::npos;) {
        at += opening.size();
        blocks.push_back(text.substr(at, text.find("```", at) - at));
    }
    return blocks;
}

class Guide : public ::testing::Test {
protected:
    void SetUp() override {
        const auto installed =
            run_process({"cmake", "--install", PECOS_BUILD_DIR, "--prefix", folder.path("prefix")});
        ASSERT_EQ(installed.status, 0) << installed.err;
    }

    /// Returns the script's output.
    std::string succeed(const std::string& script) const {
        const auto result = run_process(
            {"env", "-C", folder.path(), "PKG_CONFIG_PATH=" + folder.path("prefix/lib/pkgconfig"),
             "CMAKE_PREFIX_PATH=" + folder.path("prefix"), "sh", "-ec", script});
        EXPECT_EQ(result.status, 0) << script << result.out << result.err;
        return result.out;
    }

    ScratchFolder folder;
};

TEST_F(Guide, TheFirstProgramSurvivesAKill) {
    folder.write("primes.cpp", code_blocks("docs/library.md", "cpp").at(0));
    folder.write("CMakeLists.txt", code_blocks("docs/library.md", "cmake").at(0));
    succeed("cmake -B build -G Ninja . && cmake --build build");
    const std::string run_then_kill =
        "build/primes >out & until grep -q safe out; do sleep 0.05; done; kill -9 $!; wait $! || "
        "true; ";
    EXPECT_THAT(succeed(run_then_kill + "head -1 out"),
                ::testing::HasSubstr("starting with 0 primes"));
    const std::uint64_t safe = std::stoull(succeed("grep safe out | tail -1"));
    EXPECT_GE(std::stoull(succeed("rm out; " + run_then_kill + "head -1 out | cut -d' ' -f3")),
              safe);
}

TEST_F(Guide, AllOtherCodeCompiles) {
    auto blocks = code_blocks("docs/library.md", "cpp");
    blocks.erase(blocks.begin());
    ASSERT_FALSE(blocks.empty());
    // The fragments take a pool and a region for granted.
    std::string source = "#include <unistd.h>\n#include <mutex>\n#include <pecos/pecos.hpp>\n";
    for (std::size_t i = 0; i < blocks.size(); ++i)
        source +=
            fmt::format("void fragment{}(pecos::Pool& pool, pecos::Region& region) {{{{\n{}}}}}\n",
                        i, blocks[i]);
    folder.write("fragments.cpp", source + "int main() {}\n");
    succeed("g++ -std=c++20 fragments.cpp $(pkg-config --cflags --libs pecos) && ./a.out");

    folder.write("runs.c", code_blocks("docs/library.md", "c").at(0));
    EXPECT_EQ(succeed("gcc runs.c $(pkg-config --cflags --libs pecos) && ./a.out && ./a.out"),
              "run 1\nrun 2\n");
    EXPECT_EQ(succeed(program_path("example-counter") + " other.pool"), "run 1\n");
}

}  // namespace
}  // namespace pecos::test
