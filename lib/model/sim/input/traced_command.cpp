// SPDX-License-Identifier: MIT
#include "model/sim/input/traced_command.hpp"

#include <fcntl.h>
#include <unistd.h>

#include "support/fail.hpp"
#include "support/text.hpp"

namespace pecos::sim {

TracedCommand::TracedCommand(const std::vector<std::string>& command, Window window, int& status)
    : program_(command.at(0)), status_(status) {
    auto [trace, log] = make_pipe(0, "the trace of " + program_);
    ::fcntl(trace.get(), F_SETPIPE_SZ, 1 << 20);  // only for speed

    constexpr int log_descriptor = 99;
    std::vector<std::string> argv{"valgrind",
                                  "--tool=lackey",
                                  "--trace-mem=yes",
                                  "--basic-counts=no",
                                  "--trace-children=no",
                                  "--child-silent-after-fork=yes",
                                  "--vgdb=no",
                                  fmt::format("--log-fd={}", log_descriptor),
                                  "--"};
    argv.insert(argv.end(), command.begin(), command.end());
    try {
        valgrind_.emplace(argv, std::vector<Process::Redirect>{{log.get(), log_descriptor},
                                                               {STDERR_FILENO, STDOUT_FILENO}});
    } catch (const Error& error) {
        fail(error.kind(), "{}; tracing a command needs Valgrind installed", error.what());
    }
    log.close();
    reader_.emplace(std::move(trace), window);
}

std::span<const Access> TracedCommand::next() {
    std::span<const Access> steps;
    try {
        steps = reader_->next();
    } catch (const Error&) {
        if (reader_->found_format())
            throw;
        fail(ErrorKind::failed, "Valgrind could not run {}", quote(program_));
    }
    if (steps.empty() && reader_->read_to_end())
        status_ = valgrind_->wait();
    else if (steps.empty())
        valgrind_->kill();
    return steps;
}

}  // namespace pecos::sim
