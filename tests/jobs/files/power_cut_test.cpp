// SPDX-License-Identifier: MIT
// Jobs that change files lose power, and with it all that the guest had not written to its disks.
#include "tests/jobs/files/series.hpp"
#include "tests/support/testing.hpp"

namespace pecos::test {
namespace {

constexpr std::uint64_t series_of_a_seed = 16'000;
constexpr std::uint64_t most_cuts_in_a_series = 13;
constexpr unsigned most_series_failures = 3;

class FilesInVm : public ::testing::Test {
protected:
    static void TearDownTestSuite() { machine_.reset(); }

    /// The newer kernel for four series, and then the older. A first boot is slow, so it is
    /// shared.
    static Machine& machine_for(std::uint64_t series) {
        const std::string kernel = vm::kernels.at(1 - series / 4 % 2);
        if (!machine_ || (*machine_)->options().kernel != kernel)
            machine_.emplace(kernel);
        return *machine_;
    }

    std::uint64_t first = seed() * series_of_a_seed;

private:
    static inline std::optional<Machine> machine_;
};

TEST_F(FilesInVm, JobsEndAsIfUndisturbed) {
    const std::uint64_t wanted = number_from_environment("CUTS", 2);
    const std::uint64_t replayed = number_from_environment("ROUND", 0);
    const std::uint64_t most = std::clamp<std::uint64_t>(wanted / 2, 1, most_cuts_in_a_series);
    std::uint64_t cuts = 0, in_resume = 0, failures = 0;
    for (std::uint64_t next = first; cuts < wanted && failures < most_series_failures; ++next) {
        const std::uint64_t number = replayed != 0 ? replayed : next;
        const char* filesystem = number % 2 == 0 ? "ext4" : "xfs";
        Machine& machine = machine_for(number);
        if (const std::string obstacle = machine.format(filesystem); !obstacle.empty())
            GTEST_SKIP() << obstacle;
        Series series(machine, number);
        const Outcome outcome = series.play(std::min(most, wanted - cuts));
        const std::string title = fmt::format("{} on {}, Linux {}: {} power cuts", series.title(),
                                              filesystem, machine->options().kernel, series.cuts());
        report(title + series.progress());
        cuts += series.cuts();
        in_resume += series.cuts_in_resume();
        ASSERT_EQ(machine->kernel_warnings(), "") << title;
        if (outcome.verdict == Verdict::right)
            continue;
        ++failures;
        ADD_FAILURE() << fmt::format("{}\n{}\nThe evidence is in {}", title, outcome.detail,
                                     machine.keep_evidence(number, series.log()));
    }
    report(fmt::format("in all: {} power cuts, {} inside a resume", cuts, in_resume));
}

TEST_F(FilesInVm, WithoutTheRollbackTheFilesAreWrong) {
    std::string seen;
    for (std::uint64_t number = first; number < first + 6; ++number) {
        Machine& machine = machine_for(number);
        if (const std::string obstacle = machine.format("ext4"); !obstacle.empty())
            GTEST_SKIP() << obstacle;
        Series series(machine, number, false);
        const Outcome outcome = series.play(1);
        if (outcome.has_wrong_files())
            return report(fmt::format("control: wrong files at attempt {}", number - first + 1));
        seen += fmt::format("{}: {:.500}\n", series.title(), outcome.detail);
    }
    FAIL() << "no job had wrong files:\n" << seen;
}

}  // namespace
}  // namespace pecos::test
