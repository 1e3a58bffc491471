// SPDX-License-Identifier: MIT
#include "job/run/given_inputs.hpp"

#include <set>

#include "job/kinds/sockets/queries.hpp"
#include "job/trace/procfs.hpp"

namespace pecos::job {
namespace {

bool is_inherited(int number) {
    return ::fcntl(number, F_GETFD) == 0;
}

int access_of(int number) {
    return ::fcntl(number, F_GETFL) & O_ACCMODE;
}

struct stat stat_given(int number) {
    struct stat status {};
    ::fstat(number, &status);
    return status;
}

/// Standard input, and each descriptor that the command names as a shell's <(...) does.
std::set<int> named_by(const std::vector<std::string>& command) {
    std::set<int> numbers{STDIN_FILENO};
    for (const std::string_view word : command) {
        for (const std::string_view folder : {"/dev/fd/", "/proc/self/fd/"}) {
            if (const std::size_t at = word.find(folder); at != word.npos)
                numbers.insert(static_cast<int>(to_number(word.substr(at + folder.size()))));
        }
    }
    return numbers;
}

/// Whether the job can also write to it, as to make's jobserver or a control socket. What it reads
/// there are answers and tokens, which nobody could give again.
bool goes_both_ways(int number, const std::vector<int>& all) {
    const struct stat status = stat_given(number);
    if (S_ISSOCK(status.st_mode))
        return ::send(number, "", 0, MSG_NOSIGNAL | MSG_DONTWAIT) == 0;
    return std::ranges::any_of(all, [&](int other) {
        return is_inherited(other) && leads_to(other, status) && access_of(other) != O_RDONLY;
    });
}

}  // namespace

bool is_stream(int number) {
    if (!is_inherited(number) || access_of(number) == O_WRONLY ||
        (::fcntl(number, F_GETFL) & O_PATH) != 0)
        return false;
    const FileDescriptor input = duplicate_of(number, "the job's input");
    return S_ISFIFO(input.status().st_mode) || (number_option(input, SO_TYPE) == SOCK_STREAM &&
                                                number_option(input, SO_ACCEPTCONN) == 0);
}

bool is_piped(int number) {
    if (!is_stream(number))
        return false;
    const FileDescriptor input = duplicate_of(number, "the job's input");
    // Some programs give their children socket pairs for pipes.
    return S_ISFIFO(input.status().st_mode) ||
           (number_option(input, SO_DOMAIN) == AF_UNIX && !leads_to(STDOUT_FILENO, input.status()));
}

std::vector<InputState> given_inputs(const std::vector<std::string>& command) {
    const std::set<int> named = named_by(command);
    std::vector<int> all = numbered_entries("/proc/self/fd");
    // An input goes by the number that a resumer would think of.
    std::ranges::sort(all, {},
                      [&](int number) { return std::pair(!named.contains(number), number); });

    std::vector<InputState> inputs;
    for (const int number : all) {
        const bool is_named = named.contains(number);
        if (!is_piped(number) || (!is_named && number <= STDERR_FILENO))
            continue;
        const auto same = std::ranges::find_if(inputs, [&](const InputState& input) {
            return leads_to(input.number, stat_given(number));
        });
        if (same != inputs.end()) {
            if (is_named || access_of(number) == O_RDONLY)
                same->other_numbers.push_back(number);
        } else if (is_named || !goes_both_ways(number, all)) {
            inputs.emplace_back().number = number;
            inputs.back().is_incidental = !is_named;
        }
    }
    return inputs;
}

}  // namespace pecos::job
