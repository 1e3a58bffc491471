// SPDX-License-Identifier: MIT
#include "job/trace/filter.hpp"

#include <linux/audit.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/syscall.h>

#include "job/trace/stub.hpp"

namespace pecos::job {
namespace {

using Bpf = std::vector<sock_filter>;

/// Until finish_filter() knows how far it is to the report.
constexpr std::uint32_t distance_to_report = UINT32_MAX;
constexpr sock_filter go_to_report{BPF_JMP | BPF_JA, 0, 0, distance_to_report};
constexpr sock_filter let_pass{BPF_RET | BPF_K, 0, 0, SECCOMP_RET_ALLOW};

sock_filter load_word(std::size_t offset) {
    return {BPF_LD | BPF_W | BPF_ABS, 0, 0, static_cast<std::uint32_t>(offset)};
}
sock_filter load_argument(std::size_t index, bool upper_half = false) {
    return load_word(offsetof(seccomp_data, args) + 8 * index + (upper_half ? 4 : 0));
}
sock_filter branch(std::uint16_t test, std::uint32_t value, std::size_t if_so, std::size_t if_not) {
    if (std::max(if_so, if_not) > UINT8_MAX)
        fail(ErrorKind::failed, "a rule for a system call is too long for seccomp");
    return {static_cast<std::uint16_t>(BPF_JMP | test), static_cast<std::uint8_t>(if_so),
            static_cast<std::uint8_t>(if_not), value};
}
Bpf joined(Bpf first, const Bpf& second) {
    first.insert(first.end(), second.begin(), second.end());
    return first;
}

/// Skips `body` unless the test is passed.
Bpf guarded_by(const ArgumentTest& test, const Bpf& body) {
    constexpr std::array<std::uint16_t, 4> relations{BPF_JSET, BPF_JEQ, BPF_JGE, BPF_JEQ | BPF_X};
    Bpf code;
    if (test.relation == ArgumentTest::equals_argument)
        code = {load_argument(test.value, test.upper_half), {BPF_MISC | BPF_TAX, 0, 0, 0}};
    code.push_back(load_argument(test.argument, test.upper_half));
    code.push_back(branch(relations.at(test.relation), test.value, test.negated ? body.size() : 0,
                          test.negated ? 0 : body.size()));
    return joined(code, body);
}

Bpf code_for(const Trigger& trigger) {
    Bpf code{go_to_report};
    for (const ArgumentTest& test : trigger.tests)
        code = guarded_by(test, code);
    return code;
}

/// Lets the call pass for a value that is known and need not be reported.
Bpf code_for(const CommandTable& table) {
    std::vector<std::uint32_t> values;
    std::uint32_t bits = 0;
    for (const WordGroup& group : table.groups) {
        for (const Word& word : is_reported(group) ? std::span<const Word>() : group.words) {
            values.push_back(word.value);
            bits |= word.value;
        }
    }
    Bpf code{load_argument(table.argument)};
    if (table.are_flags)
        code.push_back(branch(BPF_JSET, ~bits, 0, 1));
    for (std::size_t i = 0; i < values.size() && !table.are_flags; ++i)
        code.push_back(branch(BPF_JEQ, values[i], values.size() - i, 0));
    code = joined(code, {go_to_report, let_pass});
    return table.scope ? guarded_by(*table.scope, code) : code;
}

Bpf code_for(const CallRules::Rule& rule) {
    if (is_reported(*rule.group))
        return {go_to_report};
    Bpf code;
    for (const Trigger& trigger : rule.triggers)
        code = joined(code, code_for(trigger));
    for (const CommandTable* table : rule.tables)
        code = joined(code, code_for(*table));
    return joined(code, {rule.tables.empty() ? let_pass : go_to_report});
}

/// The code for each call from that number up to the next.
using Stretch = std::pair<std::uint32_t, Bpf>;

/// It reads no argument for a call that needs none, which lets the kernel cache the verdict.
Bpf search_among(std::span<const Stretch> stretches) {
    if (stretches.size() == 1)
        return stretches[0].second;
    const std::size_t middle = stretches.size() / 2;
    const Bpf lower = search_among(stretches.first(middle));
    const Bpf fork{branch(BPF_JGE, stretches[middle].first, 0, 1),
                   {BPF_JMP | BPF_JA, 0, 0, static_cast<std::uint32_t>(lower.size())}};
    return joined(joined(fork, lower), search_among(stretches.subspan(middle)));
}

Bpf search_by_number(const std::map<std::uint32_t, Bpf>& calls, sock_filter otherwise) {
    std::vector<Stretch> stretches;
    const std::uint32_t end = calls.empty() ? 0 : calls.rbegin()->first + 1;
    for (std::uint32_t number = 0; number <= end; ++number) {
        const auto found = calls.find(number);
        const Bpf code = found == calls.end() ? Bpf{otherwise} : found->second;
        if (stretches.empty() || code.size() != 1 || stretches.back().second.size() != 1 ||
            bytes_of(code[0]) != bytes_of(stretches.back().second[0]))
            stretches.emplace_back(number, code);
    }
    return joined({load_word(offsetof(seccomp_data, nr))}, search_among(stretches));
}

/// `foreign` is for the calls of i386. What pecos itself has a thread do is not reported.
std::string finish_filter(const Bpf& foreign, const Bpf& native, Reporter reporter) {
    Bpf code = joined(joined({load_word(offsetof(seccomp_data, arch)),
                              branch(BPF_JEQ, AUDIT_ARCH_X86_64, foreign.size(), 0)},
                             foreign),
                      native);
    for (std::size_t i = 0; i < code.size(); ++i) {
        if (code[i].code == go_to_report.code && code[i].k == distance_to_report)
            code[i].k = code.size() - i - 1;
    }
    constexpr std::size_t address = offsetof(seccomp_data, instruction_pointer);
    for (const std::uint64_t own : Stub::ends_of_calls())
        code = joined(code, {load_word(address), branch(BPF_JEQ, own, 0, 3), load_word(address + 4),
                             branch(BPF_JEQ, own >> 32, 0, 1), let_pass});
    code.push_back(
        {BPF_RET | BPF_K, 0, 0, SECCOMP_RET_TRACE | static_cast<std::uint32_t>(reporter)});
    return {reinterpret_cast<const char*>(code.data()), code.size() * sizeof(sock_filter)};
}

/// A 32-bit program gets no cuts, and these spare it most of the stops.
Bpf code_for_i386() {
    constexpr std::array<std::uint32_t, 7> read_write_time_and_futex{3, 4, 78, 240, 265, 403, 422};
    std::map<std::uint32_t, Bpf> calls;
    for (const std::uint32_t number : read_write_time_and_futex)
        calls[number] = {let_pass};
    return search_by_number(calls, go_to_report);
}

}  // namespace

std::string filter_for(const CallRules& rules) {
    std::map<std::uint32_t, Bpf> calls;
    for (const auto& [number, rule] : rules.rules())
        calls[number] = code_for(rule);
    if (rules.options().hides_io_uring)
        calls[SYS_io_uring_setup] = {{BPF_RET | BPF_K, 0, 0, SECCOMP_RET_ERRNO | ENOSYS}};
    return finish_filter(code_for_i386(), search_by_number(calls, go_to_report), Reporter::rules);
}

void install_call_filter(const CallRules& rules) {
    std::string code = filter_for(rules);
    const sock_fprog program{static_cast<unsigned short>(code.size() / sizeof(sock_filter)),
                             reinterpret_cast<sock_filter*>(code.data())};
    // Without the flag, older kernels would slow the job down with Spectre mitigations.
    checked(
        ::syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_SPEC_ALLOW, &program),
        "install a seccomp filter");
}

std::vector<Trigger> triggers_for_watching(const std::optional<std::set<int>>& watched) {
    std::vector<Trigger> all;
    const auto equals = [](int argument, std::uint32_t value) {
        return ArgumentTest{argument, ArgumentTest::equals, value};
    };
    const auto add = [&](std::optional<int> number, bool writes, bool reads) {
        const auto on = [&](int call, int argument, std::vector<ArgumentTest> tests = {}) {
            if (number)
                tests.push_back(equals(argument, *number));
            all.push_back({heed_files, call, std::move(tests)});
        };
        for (const int call : {SYS_dup, SYS_dup2, SYS_dup3})
            on(call, 0);
        if (writes) {
            for (const int call : {SYS_write, SYS_writev, SYS_sendfile})
                on(call, 0);
            for (const int call : {SYS_splice, SYS_copy_file_range})
                on(call, 2);
        }
        if (reads) {
            on(SYS_read, 0);
            on(SYS_readv, 0);
            on(SYS_ioctl, 0, {equals(1, FIONREAD)});
        }
    };
    if (!watched)
        add({}, true, false);
    for (const int entry : watched.value_or(std::set<int>())) {
        if (entry != protections)
            add(entry < 0 ? reads_of(entry) : entry, entry >= 0, entry < 0);
    }
    if (!all.empty())
        all.insert(all.end(), {{heed_files, SYS_fcntl, {equals(1, F_DUPFD)}},
                               {heed_files, SYS_fcntl, {equals(1, F_DUPFD_CLOEXEC)}},
                               {heed_files, SYS_sendmsg, {}},
                               {heed_files, SYS_sendmmsg, {}}});
    for (const int call : {SYS_mprotect, SYS_pkey_mprotect}) {
        if (!watched || watched->contains(protections))
            all.push_back({heed_files, call, {{2, ArgumentTest::has_any_of, PROT_WRITE}}});
    }
    return all;
}

std::string filter_for(const std::vector<Trigger>& triggers) {
    std::map<std::uint32_t, Bpf> calls;
    for (const Trigger& trigger : triggers) {
        Bpf& code = calls.try_emplace(trigger.call, Bpf{let_pass}).first->second;
        code = joined(code_for(trigger), code);
    }
    return finish_filter({let_pass}, search_by_number(calls, let_pass), Reporter::watch);
}

}  // namespace pecos::job
