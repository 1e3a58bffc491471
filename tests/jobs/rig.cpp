// SPDX-License-Identifier: MIT
#include "tests/jobs/rig.hpp"

#include <fcntl.h>
#include <unistd.h>
#include <chrono>
#include <filesystem>
#include <nlohmann/json.hpp>

#include "support/fail.hpp"
#include "support/text.hpp"

namespace pecos::test {
namespace {

namespace fs = std::filesystem;

/// Not nobody's, which is also what an unmapped user looks like.
constexpr uid_t ordinary_user = 54321;
/// Every Debian system has it.
constexpr uid_t daemon_user = 1;

/// Copies that any user can reach, wherever the build is. The test VM has them installed instead.
std::string programs_folder() {
    static const ScratchFolder folder("/tmp");
    if (fs::is_empty(folder.path()) && fs::exists(PECOS_BUILD_DIR)) {
        fs::permissions(folder.path(), static_cast<fs::perms>(0755));
        for (const char* program : {"/bin/pecos", "/guest/job-state"})
            fs::copy(PECOS_BUILD_DIR + std::string(program), folder.path());
    }
    return folder.path();
}

void hand_over(const std::string& path, std::optional<uid_t> user) {
    if (user && ::chown(path.c_str(), *user, *user) != 0)
        fail_errno("cannot give away {}", path);
}

template <typename T>
T or_nothing(const nlohmann::json& value) {
    return value.is_null() ? T() : value.get<T>();
}

}  // namespace

std::vector<ListedJob> parse_job_list(const std::string& json) {
    const auto listing = nlohmann::json::parse(json);
    std::vector<ListedJob> jobs;
    for (const auto& job : listing.at("jobs")) {
        const auto number = [&](const char* key) { return or_nothing<std::int64_t>(job.at(key)); };
        const auto text = [&](const char* key) { return or_nothing<std::string>(job.at(key)); };
        jobs.push_back({text("name"), text("state"), text("command"),
                        static_cast<std::uint64_t>(number("size")),
                        static_cast<std::uint64_t>(number("epoch")), number("cut_ns"),
                        number("epoch_ns"), number("pause_ns"), number("pause_mean_ns"),
                        number("loss_ns"), or_nothing<double>(job.at("overhead")), text("refusal"),
                        static_cast<pid_t>(number("pid")),
                        static_cast<pid_t>(number("supervisor_pid"))});
    }
    return jobs;
}

std::int64_t wall_time_ns() {
    return std::chrono::nanoseconds(std::chrono::system_clock::now().time_since_epoch()).count();
}

std::string shell_word(const std::string& text) {
    std::string word = "'";
    for (const char c : text)
        word += c == '\'' ? "'\\''" : std::string(1, c);
    return word + "'";
}

std::string compressible_text(std::size_t size) {
    std::string text;
    for (std::uint64_t x = 1; text.size() < size; x = x * 48271 % 2147483647)
        text += std::to_string(x % 5000) + " ";
    return text;
}

JobRig::JobRig(User user, Storage storage)
    : work_("/tmp"), store_(storage == Storage::memory ? "/dev/shm" : "/var/tmp") {
    setting_.folder = path();
    if (user != User::current && ::geteuid() == 0)
        setting_.user = user == User::named ? daemon_user : ordinary_user;
    // Some jobs change their user.
    fs::permissions(path(), static_cast<fs::perms>(0755));
    hand_over(path(), setting_.user);
    hand_over(pool_folder(), setting_.user);
    set_variable("PATH", programs_folder() + ":/usr/local/bin:/usr/bin:/bin");
    set_variable("HOME", path());
    set_variable("PECOS_POOL", pool());
    if (const char* tracking = std::getenv("PECOS_TRACKING"))
        set_variable("PECOS_TRACKING", tracking);
}

void JobRig::write(const std::string& name, const std::string& bytes) const {
    hand_over(work_.write(name, bytes), setting_.user);
}

std::string JobRig::read(const std::string& name) const {
    return FileDescriptor::open(path(name), O_RDONLY).read_to_end(SIZE_MAX);
}

bool JobRig::exists(const std::string& name) const {
    return fs::exists(path(name));
}

void JobRig::copy_sources() const {
    for (const auto& source : fs::directory_iterator(PECOS_JOB_SOURCES))
        write(source.path().filename(), read_text_file(source.path()));
}

void JobRig::set_variable(const std::string& name, const std::string& value) {
    std::erase_if(setting_.environment,
                  [&](const auto& old) { return old.starts_with(name + "="); });
    setting_.environment.push_back(name + "=" + value);
}

JobRig::Running JobRig::start(const std::string& command, Launch::Input input) const {
    Launch::Setting setting = setting_;
    setting.input = input;
    return std::make_unique<Launch>("exec " + command, setting);
}

std::string JobRig::check(const std::string& line) const {
    Launch launch(line, setting_);
    if (launch.finish() != "exit 0")
        fail(ErrorKind::failed, "`{}` ended with {}:\n{}", line, launch.wait(), launch.err());
    return launch.out();
}

std::vector<ListedJob> JobRig::jobs() const {
    return fs::exists(pool()) ? parse_job_list(check("exec pecos job list --json"))
                              : std::vector<ListedJob>();
}

ListedJob JobRig::job(const std::string& name) const {
    for (const ListedJob& job : jobs()) {
        if (job.name == name)
            return job;
    }
    return {};
}

ListedJob JobRig::await_cut(Launch& launch, const std::string& name) const {
    const std::int64_t since = wall_time_ns();
    ListedJob listed;
    launch.await("a new cut", [&] { return (listed = job(name)).cut_ns > since; });
    return listed;
}

}  // namespace pecos::test
