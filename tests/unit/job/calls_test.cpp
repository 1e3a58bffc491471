// SPDX-License-Identifier: MIT
// The tables of system calls, against the kernel's headers, the filter and the manual.
#include <linux/audit.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/syscall.h>
#include <filesystem>
#include <fstream>
#include <random>
#include <sstream>

#include "job/trace/filter.hpp"
#include "tests/support/testing.hpp"

namespace pecos::job {
namespace {

namespace fs = std::filesystem;

/// Those of the C library, and of each kernel that the module is built for.
std::vector<std::string> tables_of_numbers() {
    std::vector<std::string> paths{"/usr/include/x86_64-linux-gnu/asm/unistd_64.h"};
    for (const auto& tree : fs::directory_iterator("/usr/src")) {
        if (const fs::path path = tree.path() / "arch/x86/include/generated/uapi/asm/unistd_64.h";
            fs::exists(path))
            paths.push_back(path);
    }
    return paths;
}

TEST(Calls, EachInTheKernelsHeadersHasOneLineWithItsNumber) {
    std::multimap<std::string, std::uint32_t> known;
    for (const WordGroup& group : system_calls()) {
        for (const Word& call : group.words)
            known.emplace(call.name, call.value);
    }
    EXPECT_EQ(CallRules().rules().size(), known.size());
    for (const std::string& path : tables_of_numbers()) {
        std::size_t calls = 0;
        const std::string text = test::read_file(path);
        for (const std::string_view line : split_lines(text)) {
            const std::vector<std::string_view> words = split_words(line);
            if (words.size() != 3 || !words[1].starts_with("__NR_") || words[1] == "__NR_syscalls")
                continue;
            const std::string name(words[1].substr(5));
            ASSERT_EQ(known.count(name), 1U) << name << " in " << path;
            EXPECT_EQ(known.find(name)->second, to_number(words[2])) << name;
            ++calls;
        }
        EXPECT_GT(calls, 350U) << path;
    }
}

TEST(Calls, NoCommandHasTwoLines) {
    for (const CommandTable& table : command_tables()) {
        std::set<std::uint32_t> values;
        for (const WordGroup& group : table.groups) {
            for (const Word& word : group.words)
                EXPECT_TRUE(values.insert(word.value).second) << word.name;
        }
    }
}

TEST(Calls, WhatIsNotKnownStopsCutsAndIsNamed) {
    const CallRules rules;
    for (const auto& [call, name] : std::vector<std::pair<Call, std::string>>{
             {{999}, "system call 999"},
             {{SYS_prctl, {0x777}}, "prctl with 0x777"},
             {{SYS_fcntl, {3, 0x777}}, "fcntl with 0x777"},
             {{SYS_ioctl, {3, 0x777}}, "ioctl with 0x777"},
             {{SYS_madvise, {0, 0, 0x777}}, "madvise with 0x777"},
             {{SYS_mmap, {0, 0, 0, 0x200022}}, "mmap with 0x200000"},
             {{SYS_setsockopt, {3, 1, 0x777}}, "0x777 at level 1"},
             {{SYS_setsockopt, {3, 132, 2}}, "0x2 at level 132"}}) {
        EXPECT_GT(rules.judge(call).leaves, Leaves::stop_while_held) << name;
        EXPECT_THAT(rules.judge(call).reason, ::testing::HasSubstr(name));
    }
}

/// The few instructions that our filters have.
std::uint32_t run_filter(const std::string& filter, const Call& call) {
    seccomp_data data{static_cast<int>(call.number), AUDIT_ARCH_X86_64, 0x401000, {}};
    std::ranges::copy(call.args, data.args);
    std::uint32_t a = 0, x = 0;
    for (std::size_t at = 0;; ++at) {
        const auto step =
            from_bytes<sock_filter>(std::string_view(filter).substr(at * sizeof(sock_filter)));
        const std::uint32_t other = BPF_SRC(step.code) == BPF_X ? x : step.k;
        if (BPF_CLASS(step.code) == BPF_RET)
            return step.k;
        if (BPF_CLASS(step.code) == BPF_LD)
            a = from_bytes<std::uint32_t>(bytes_of(data).substr(step.k));
        else if (BPF_CLASS(step.code) == BPF_MISC)
            x = a;
        else if (BPF_OP(step.code) == BPF_JA)
            at += step.k;
        else
            at += (BPF_OP(step.code) == BPF_JEQ   ? a == other
                   : BPF_OP(step.code) == BPF_JGE ? a >= other
                                                  : (a & other) != 0)
                      ? step.jt
                      : step.jf;
    }
}

TEST(Calls, TheFilterReportsJustWhatTheRulesMustHear) {
    std::mt19937_64 random(test::seed());
    std::vector<std::uint64_t> values{0, 0, 1, 2, 3, 6, 17, 41, ~0ULL, 1ULL << 32};
    const std::size_t common = values.size();
    for (const CommandTable& table : command_tables()) {
        for (const WordGroup& group : table.groups)
            std::ranges::transform(group.words, std::back_inserter(values), &Word::value);
    }
    constexpr std::array with_commands{SYS_prctl,   SYS_fcntl, SYS_ioctl,  SYS_setsockopt,
                                       SYS_madvise, SYS_mmap,  SYS_keyctl, SYS_lseek};
    for (const CallOptions options : {CallOptions{}, CallOptions{true, true, true, true}}) {
        const CallRules rules(options);
        const std::string filter = filter_for(rules);
        ASSERT_LE(filter.size() / sizeof(sock_filter), BPF_MAXINSNS);
        for (int round = 0; round < 50'000; ++round) {
            Call call{round % 2 == 0 ? static_cast<std::int64_t>(random() % 500)
                                     : with_commands[random() % with_commands.size()]};
            std::ranges::generate(call.args, [&] {
                return values[random() % (random() % 2 == 0 ? common : values.size())];
            });
            const CallRules::Verdict verdict = rules.judge(call);
            ASSERT_EQ(run_filter(filter, call) != SECCOMP_RET_ALLOW,
                      verdict.heed != heed_none || verdict.leaves > Leaves::stop_while_held)
                << call.number << " " << ::testing::PrintToString(call.args);
        }
    }
}

std::string rows_for(const std::vector<WordGroup>& groups) {
    constexpr std::array effects{"No state",
                                 "Restored",
                                 "Stops cuts while it is held",
                                 "Stops cuts while that file is open",
                                 "Stops cuts until an exec",
                                 "Stops cuts while the process or a child lives",
                                 "Stops cuts for good",
                                 "No resume until the next cut"};
    std::string rows = "| effect | what | names |\n| --- | --- | --- |\n";
    for (const WordGroup& group : groups) {
        rows += fmt::format("| {} | {}{} |", effects.at(static_cast<int>(group.leaves)),
                            group.leaves > Leaves::restorable_state ? "It has " : "", group.what);
        for (const Word& word : group.words)
            rows += fmt::format(" `{}`", word.name);
        rows += " |\n";
    }
    return rows;
}

/// With UPDATE=1 it writes the page.
TEST(Calls, TheManualHasTheTables) {
    const std::string path = test::source_path("docs/job-calls.md"), heading = "## System calls\n";
    const std::string page = test::read_file(path);
    std::string wanted =
        page.substr(0, page.find(heading)) + heading + "\n" + rows_for(system_calls());
    for (const CommandTable& table : command_tables())
        wanted += table.title.empty()
                      ? ""
                      : fmt::format("\n## {}\n\n{}", table.title, rows_for(table.groups));
    if (test::number_from_environment("UPDATE", 0) != 0)
        std::ofstream(path) << wanted;
    EXPECT_TRUE(test::read_file(path) == wanted) << "run this test with UPDATE=1";
}

}  // namespace
}  // namespace pecos::job
