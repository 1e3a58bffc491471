// SPDX-License-Identifier: MIT
#include "job/capture/machine.hpp"

#include <fcntl.h>
#include <unistd.h>

#include "job/capture/threads.hpp"
#include "support/text.hpp"

namespace pecos::job {
namespace {

/// How the flags of /proc/cpuinfo begin that name instructions which a program may have chosen.
constexpr std::string_view instruction_flags[]{
    "abm",    "adx",   "aes",        "amx",     "avx",    "bmi",    "clflushopt", "clwb",
    "cx16",   "f16c",  "fma",        "gfni",    "movbe",  "movdir", "pclmulqdq",  "pni",
    "popcnt", "rdpid", "rdrand",     "rdseed",  "rdtscp", "rtm",    "sha_ni",     "sse",
    "ssse3",  "vaes",  "vpclmulqdq", "waitpkg", "xop",    "xsavec"};

std::vector<std::string> cpu_features() {
    // The first processor is enough, and the file is slow where there are many.
    std::string text(8192, '\0');
    text.resize(FileDescriptor::open("/proc/cpuinfo", O_RDONLY).read_some(text));
    std::vector<std::string> features;
    for (const std::string_view line : split_lines(text)) {
        if (!line.starts_with("flags") || !features.empty())
            continue;
        for (const std::string_view flag : split_words(line)) {
            if (std::ranges::any_of(instruction_flags, [&](std::string_view start) {
                    return flag.starts_with(start);
                }))
                features.emplace_back(flag);
        }
    }
    return features;
}

/// Of its code, and of where its data lies. Programs keep pointers into both.
std::uint32_t vdso_checksum() {
    std::string seen;
    for (const MapsLine& mapping : maps_of(::getpid())) {
        if (mapping.is_vdso_part())
            seen += mapping.name + bytes_of(mapping.range.size());
        if (mapping.name == "[vdso]")
            seen.append(reinterpret_cast<const char*>(mapping.range.start), mapping.range.size());
    }
    return checksum_of(seen.data(), seen.size());
}

/// In a user namespace, a process cannot leave the groups that it has come with.
void check_groups(const JobState& job) {
    const Credentials own = credentials_in(status_of(::getpid()));
    const auto living = std::ranges::find_if(
        job.processes, [](const ProcessState& process) { return !process.threads.empty(); });
    if (!job.machine.user_namespace || living == job.processes.end())
        return;
    const Credentials& had = living->threads[0].credentials;
    if (own.users[1] != had.users[1] || own.groups[1] != had.groups[1])
        fail(ErrorKind::denied, "it ran as user {} and group {}, and must go on as those",
             had.users[1], had.groups[1]);
    for (const std::uint32_t group : own.other_groups) {
        if (group != had.groups[1] && std::ranges::count(had.other_groups, group) == 0)
            fail(ErrorKind::denied,
                 "you are in group {}, which the job was not and must not gain\n"
                 "       have root start pecos without it, through: setpriv --groups",
                 group);
    }
}

}  // namespace

std::string security_label_of(pid_t task) {
    const std::string text = try_read_whole(proc_path(task, "attr/current")).value_or("");
    const std::string label(trim(text.substr(0, text.find('\0'))));
    return label == "kernel" || label.find("unconfined") != std::string::npos ? "" : label;
}

MachineState describe_machine() {
    return {cpu_features(), vdso_checksum(), false,
            static_cast<std::uint32_t>(status_of(::getpid()).number("Seccomp_filters")),
            security_label_of(::getpid())};
}

void check_machine(const JobState& job) {
    const MachineState here = describe_machine();
    const MachineState& there = job.machine;
    std::string lacking;
    for (const std::string& feature : there.cpu_features) {
        if (std::ranges::count(here.cpu_features, feature) == 0)
            lacking += " " + feature;
    }
    if (!lacking.empty())
        refuse("this processor lacks features that it may be using:{}", lacking);
    if (here.vdso_checksum != there.vdso_checksum)
        refuse(
            "the vDSO is different here\n"
            "       resume it under the kernel, and on the kind of processor, that it ran on");
    if (here.seccomp_filters < there.seccomp_filters)
        fail(ErrorKind::denied,
             "it ran under a seccomp filter that it would lose here\n"
             "       resume it from the service or container that started it");
    if (!there.security_label.empty() && here.security_label != there.security_label)
        fail(ErrorKind::denied, "it ran under the security profile {}, and must go on under it",
             quote(there.security_label));
    check_groups(job);
}

}  // namespace pecos::job
