// SPDX-License-Identifier: MIT
#pragma once

#include <cstdint>
#include <memory>

#include "support/scratch_folder.hpp"
#include "tests/jobs/launch.hpp"

namespace pecos::test {

/// An entry of `pecos job list --json`.
struct ListedJob {
    std::string name;
    std::string state;
    std::string command;
    std::uint64_t size = 0;
    std::uint64_t epoch = 0;
    std::int64_t cut_ns = 0;
    std::int64_t epoch_ns = 0;
    std::int64_t pause_ns = 0;
    std::int64_t pause_mean_ns = 0;
    std::int64_t loss_ns = 0;
    double overhead = 0;
    /// Empty and 0 for null.
    std::string refusal;
    pid_t pid = 0;
    pid_t supervisor_pid = 0;
};

std::vector<ListedJob> parse_job_list(const std::string& json);
std::int64_t wall_time_ns();
/// As one word of sh.
std::string shell_word(const std::string& text);
/// The same every time.
std::string compressible_text(std::size_t size);

/// `current` is whoever runs the tests. `ordinary` is too, unless that is root. `named` is an
/// ordinary one whom /etc/passwd has.
enum class User { current, ordinary, named };
enum class Storage { memory, disk };

/// A user's shell in an empty folder, with PECOS_POOL set, and pecos and job-state on the PATH.
class JobRig {
public:
    using Running = std::unique_ptr<Launch>;

    explicit JobRig(User user = User::current, Storage storage = Storage::memory);

    [[nodiscard]] std::string path(const std::string& name = {}) const { return work_.path(name); }
    [[nodiscard]] std::string pool() const { return store_.path("pool"); }
    [[nodiscard]] std::string pool_folder() const { return store_.path(); }
    void write(const std::string& name, const std::string& bytes = {}) const;
    [[nodiscard]] std::string read(const std::string& name) const;
    [[nodiscard]] bool exists(const std::string& name) const;
    /// The programs in sources/, into the folder.
    void copy_sources() const;
    void set_variable(const std::string& name, const std::string& value);

    /// One command with its redirections, which takes the shell's place.
    [[nodiscard]] Running start(const std::string& command,
                                Launch::Input input = Launch::Input::none) const;
    /// Any line. Returns its output, and throws unless it exits with 0.
    std::string check(const std::string& line) const;

    [[nodiscard]] std::vector<ListedJob> jobs() const;
    /// Has an empty state if there is none.
    [[nodiscard]] ListedJob job(const std::string& name = "job") const;
    /// Until a cut from after this call is persisted. Only a job that changes gets one.
    ListedJob await_cut(Launch& launch, const std::string& name = "job") const;

private:
    ScratchFolder work_;
    ScratchFolder store_;
    Launch::Setting setting_;
};

}  // namespace pecos::test
