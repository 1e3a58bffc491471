// SPDX-License-Identifier: MIT
// The calls that must be heard of only with certain arguments. With others they cost no stop.
#include <fcntl.h>
#include <linux/close_range.h>
#include <linux/membarrier.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>
#include <ctime>

#include "job/calls/table.hpp"

namespace pecos::job {
namespace {

using Triggers = std::vector<Trigger>;

ArgumentTest has_bits(int argument, std::uint32_t bits) {
    return {argument, ArgumentTest::has_any_of, bits};
}
ArgumentTest has_value(int argument, std::uint32_t value) {
    return {argument, ArgumentTest::equals, value};
}
ArgumentTest never(ArgumentTest test) {
    test.negated = true;
    return test;
}
ArgumentTest in_upper_half(ArgumentTest test) {
    test.upper_half = true;
    return test;
}
constexpr std::uint32_t sign_bit = 1U << 31;

void add_if_at_least(Triggers& all, Heed heed, int call, int argument, std::uint32_t least) {
    all.push_back({heed, call, {{argument, ArgumentTest::is_at_least, least}}});
    all.push_back({heed, call, {in_upper_half(never(has_value(argument, 0)))}});
}

void add_for_files(Triggers& all) {
    constexpr std::uint32_t to_write = O_WRONLY | O_RDWR | O_CREAT | O_TRUNC;
    // Any lseek() that can lead back into a file, except on standard input: a shell does that for
    // each line that it reads. A writable file is watched from when it is put there instead.
    const ArgumentTest not_input = never(has_value(0, STDIN_FILENO));
    const Triggers some{
        {heed_files, SYS_openat, {has_bits(2, to_write)}},
        {heed_files, SYS_open, {has_bits(1, to_write)}},
        {heed_files,
         SYS_lseek,
         {not_input, never(has_value(2, SEEK_CUR)), never(has_value(2, SEEK_END))}},
        {heed_files, SYS_lseek, {not_input, in_upper_half(has_bits(1, sign_bit))}},
        {heed_files, SYS_fcntl, {has_value(1, F_SETFL), never(has_bits(2, O_APPEND))}},
        // Whatever can put a file on standard input.
        {heed_files, SYS_fcntl, {has_value(1, F_DUPFD), has_value(2, STDIN_FILENO)}},
        {heed_files, SYS_fcntl, {has_value(1, F_DUPFD_CLOEXEC), has_value(2, STDIN_FILENO)}},
        {heed_files, SYS_dup2, {has_value(1, STDIN_FILENO)}},
        {heed_files, SYS_dup3, {has_value(1, STDIN_FILENO)}},
        {heed_files, SYS_mmap, {has_bits(3, MAP_SHARED), never(has_bits(3, MAP_ANONYMOUS))}},
        {heed_files, SYS_pkey_mprotect, {}}};
    all.insert(all.end(), some.begin(), some.end());
    for (const int call : {SYS_splice, SYS_copy_file_range})
        add_if_at_least(all, heed_files, call, 3, 1);
}

void add_for_cpu_times(Triggers& all) {
    for (const ArgumentTest is_cpu_clock :
         {has_value(0, CLOCK_PROCESS_CPUTIME_ID), has_value(0, CLOCK_THREAD_CPUTIME_ID),
          has_bits(0, sign_bit)}) {
        all.push_back({heed_kinds, SYS_clock_gettime, {is_cpu_clock}});
        all.push_back(
            {heed_kinds, SYS_clock_nanosleep, {is_cpu_clock, has_bits(1, TIMER_ABSTIME)}});
    }
    all.push_back({heed_kinds, SYS_getrusage, {}});
    add_if_at_least(all, heed_kinds, SYS_times, 0, 1);
    add_if_at_least(all, heed_kinds, SYS_wait4, 3, 1);
    add_if_at_least(all, heed_kinds, SYS_waitid, 4, 1);
}

}  // namespace

Triggers triggers(const CallOptions& options) {
    Triggers all{
        {heed_sleep, SYS_nanosleep, {{0, ArgumentTest::equals_argument, 1}}},
        {heed_sleep, SYS_clock_nanosleep, {{2, ArgumentTest::equals_argument, 3}}},
        {heed_kinds, SYS_eventfd2, {has_bits(1, EFD_SEMAPHORE)}},
        {heed_kinds, SYS_fcntl, {has_value(1, F_SETFL), has_bits(2, O_ASYNC)}},
        {heed_kinds, SYS_close_range, {has_bits(2, CLOSE_RANGE_UNSHARE)}},
        {heed_kinds, SYS_membarrier, {has_value(0, MEMBARRIER_CMD_REGISTER_GLOBAL_EXPEDITED)}}};
    add_for_files(all);
    constexpr std::uint32_t span_of_a_page_table = 2 << 20;
    if (options.moves)
        add_if_at_least(all, heed_move, SYS_mremap, 1, span_of_a_page_table);
    if (options.placements)
        all.push_back({heed_placement,
                       SYS_mmap,
                       {has_bits(3, MAP_ANONYMOUS), has_bits(3, MAP_FIXED | MAP_FIXED_NOREPLACE)}});
    if (options.cpu_times)
        add_for_cpu_times(all);
    if (options.start_times) {
        all.push_back({heed_kinds, SYS_open, {never(has_bits(1, O_DIRECTORY))}});
        all.push_back({heed_kinds, SYS_openat, {never(has_bits(2, O_DIRECTORY))}});
    }
    return all;
}

}  // namespace pecos::job
