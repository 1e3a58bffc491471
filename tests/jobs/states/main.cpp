// SPDX-License-Identifier: MIT
// job-state NAME [ARGUMENT...] runs one program. Without a name it lists them all, with their
// kinds.
#include <sys/random.h>
#include <climits>

#include "tests/jobs/states/state.hpp"

namespace pecos::test::state {
namespace {

const Program* programs = nullptr;
char token[32];
char start_folder[PATH_MAX];
int steps_taken = 0;
/// Changes all the while, since a job that does not change gets no new cut.
volatile std::uint64_t laps_waited = 0;

void take_step(const char* what) {
    char path[PATH_MAX + 32];
    std::snprintf(path, sizeof path, "%s/step-%d", start_folder, ++steps_taken);
    dprintf(STDOUT_FILENO, "%s %d %s\n", what, steps_taken, token);
    while (access(path, F_OK) != 0) {
        laps_waited = laps_waited + 1;
        nap();
    }
}

void choose_token() {
    if (const char* inherited = std::getenv("STATE_RUN")) {
        CHECK(std::sscanf(inherited, "%31s %d", token, &steps_taken) == 2);
        return;
    }
    unsigned long number = 0;
    MUST(getrandom(&number, sizeof number, 0));
    std::snprintf(token, sizeof token, "%016lx", number);
}

}  // namespace

char** arguments = nullptr;

Program::Program(const char* kind, const char* name, void (*body)()) noexcept
    : kind(kind), name(name), body(body), next(programs) {
    programs = this;
}

void failed(const char* file, int line, const char* what) {
    dprintf(STDERR_FILENO, "FAILED %s:%d: %s (errno: %m)\n", file, line, what);
    _exit(1);
}

void skip(const char* reason) {
    dprintf(STDOUT_FILENO, "skipped %s\n", reason);
    _exit(0);
}

void pass() {
    dprintf(STDOUT_FILENO, "passed %s\n", token);
    _exit(0);
}

void become(const char* name) {
    char run[64];
    std::snprintf(run, sizeof run, "%s %d", token, steps_taken);
    MUST(setenv("STATE_RUN", run, 1));
    execl("/proc/thread-self/exe", "job-state", name, nullptr);
    failed(__FILE__, __LINE__, "exec");
}

void start_folder_became_root() {
    start_folder[0] = '\0';
}

void await_cut() {
    take_step("cut");
}

void await_crash() {
    take_step("crash");
}

bool spoiling() {
    return std::getenv("SPOIL") != nullptr;
}

}  // namespace pecos::test::state

int main(int argc, char** argv) {
    using namespace pecos::test::state;
    for (const Program* program = programs; program != nullptr; program = program->next) {
        if (argc == 1) {
            std::printf("%s %s\n", program->kind, program->name);
        } else if (std::strcmp(argv[1], program->name) == 0) {
            arguments = argv + 2;
            CHECK(getcwd(start_folder, sizeof start_folder) != nullptr);
            choose_token();
            program->body();
            pass();
        }
    }
    if (argc > 1)
        std::fprintf(stderr, "job-state: no program is called %s\n", argv[1]);
    return argc > 1 ? 2 : 0;
}
