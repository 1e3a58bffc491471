// SPDX-License-Identifier: MIT
// What a job's size costs: in the pause, in a resume, and in the supervisor's memory.
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/uio.h>
#include <cstring>
#include <thread>

#include "support/fail.hpp"
#include "support/units.hpp"
#include "tests/bench/jobs/parts.hpp"

namespace pecos::bench {
namespace {

class FreshMemory {
public:
    FreshMemory()
        : bytes_(::mmap(nullptr, GiB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0)) {
        if (bytes_ == MAP_FAILED)
            fail_errno("cannot map a gibibyte");
    }
    FreshMemory(const FreshMemory&) = delete;
    ~FreshMemory() { ::munmap(bytes_, GiB); }

    [[nodiscard]] std::span<std::byte> bytes() const {
        return {static_cast<std::byte*>(bytes_), GiB};
    }

private:
    void* bytes_;
};

JobRig::Running start_dirty(const JobRig& rig, int mebibytes, int per_epoch, int stride = 1) {
    return rig.start(
        fmt::format("{}job-state dirty {} {} {}", under_pecos, mebibytes, per_epoch, stride));
}

/// Until the filling is behind it.
void settle(const JobRig& rig, test::Launch& job) {
    job.await_text("filled");
    for (int cut = 0; cut < 3; ++cut)
        rig.await_cut(job);
}

double status_mebibytes(pid_t pid, const std::string& key) {
    const std::string status =
        FileDescriptor::open(fmt::format("/proc/{}/status", pid), O_RDONLY).read_to_end(MiB);
    return std::stod(status.substr(status.find(key + ":") + key.size() + 1)) / 1024;
}

std::vector<double> sample_pauses(const JobRig& rig, test::Launch& job) {
    std::vector<double> pauses;
    for (std::uint64_t epoch = 0; std::ssize(pauses) < repeats(50);) {
        std::this_thread::sleep_for(std::chrono::milliseconds(130));
        const test::ListedJob listed = rig.job();
        if (listed.state != "running" || !listed.refusal.empty())
            fail(ErrorKind::failed, "the job is not being cut: {}", job.err());
        if (std::exchange(epoch, listed.epoch) != listed.epoch)
            pauses.push_back(listed.pause_ns / 1e6);
    }
    return pauses;
}

pid_t only_child_of(pid_t pid) {
    return std::stoi(FileDescriptor::open(fmt::format("/proc/{0}/task/{0}/children", pid), O_RDONLY)
                         .read_to_end(KiB));
}

double median_milliseconds(const std::function<void()>& work) {
    std::vector<double> times(5);
    for (double& time : times)
        time = 1e3 * seconds_of(work);
    return median(times);
}

}  // namespace

void job_pause(Storage storage) {
    fmt::print(
        "\nThe pause of a 1 GiB job that writes 1 MiB per epoch, pool on {}, in ms.\n"
        "Its peers copy the whole GiB into memory that is already there.\n"
        "{:<12}{:>8}{:>9}{:>22}{:>22}\n",
        name_of(storage), "writes", "median", "longest", "process_vm_readv", "memcpy");
    const FreshMemory copy, second_copy;
    std::memset(copy.bytes().data(), 1, GiB);
    std::memset(second_copy.bytes().data(), 2, GiB);
    for (const auto& [name, stride] : {std::pair{"contiguous", 1}, {"scattered", 40503}}) {
        const JobRig rig(test::User::current, storage);
        const auto job = start_dirty(rig, 1024, 1, stride);
        settle(rig, *job);
        const std::vector<double> pauses = sample_pauses(rig, *job);
        const double pause = median(pauses);
        const pid_t pid = only_child_of(only_child_of(rig.job().supervisor_pid));
        const iovec ours{copy.bytes().data(), GiB};
        const iovec theirs{reinterpret_cast<void*>(
                               std::stoull(job->out().substr(job->out().find("0x")), nullptr, 16)),
                           GiB};
        const double out_of_job = median_milliseconds([&] {
            if (::process_vm_readv(pid, &ours, 1, &theirs, 1, 0) != GiB)
                fail_errno("cannot read the job");
        });
        job->crash();
        const double within = median_milliseconds(
            [&] { std::memcpy(second_copy.bytes().data(), ours.iov_base, GiB); });
        const auto beside = [&](double peer) {
            return fmt::format("{:.0f} = {:.0f} pauses", peer, peer / pause);
        };
        fmt::print("{:<12}{:8.2f}{:9.2f}{:>22}{:>22}\n", name, pause, percentile(pauses, 100),
                   beside(out_of_job), beside(within));
    }
}

void job_resume(Storage storage) {
    const JobRig rig(test::User::current, storage);
    rig.check("yes | head -c 1G >\"$PECOS_POOL.peer\"; sync \"$PECOS_POOL.peer\"");
    const FileDescriptor peer = FileDescriptor::open(rig.pool() + ".peer", O_RDONLY);
    auto job = start_dirty(rig, 1024, 1);
    settle(rig, *job);
    std::vector<double> resumes, reads;
    while (std::ssize(resumes) < repeats(5)) {
        job->crash();
        {
            const FreshMemory memory;
            reads.push_back(seconds_of([&] { peer.read_at(0, memory.bytes()); }));
        }
        rig.write("poke");
        resumes.push_back(seconds_of([&] {
            job = rig.start("pecos resume job");
            job->await_text("poked");
        }));
        rig.check("rm poke; sleep 0.1");
        rig.await_cut(*job);
    }
    job->crash();
    fmt::print(
        "\nResuming 1 GiB from {}, cached, medians of {}\n"
        "until the job has touched every page {:6.3f} s\n"
        "read(2) of 1 GiB into fresh memory   {:6.3f} s; a resume takes {:.2f} times that\n",
        name_of(storage), resumes.size(), median(resumes), median(reads),
        median(resumes) / median(reads));
}

void job_memory() {
    fmt::print(
        "\nThe supervisor's memory in MiB, pool on tmpfs. Its own is anonymous; the rest maps "
        "files.\n"
        "{:>6}{:>11}{:>22}{:>14}{:>18}\n",
        "job", "per epoch", "own while job fills", "own later", "mapped later");
    for (const auto& [size, per_epoch] : {std::pair{128, 1}, {1024, 1}, {1024, 16}, {1024, 64}}) {
        const JobRig rig;
        const auto job = start_dirty(rig, size, per_epoch);
        pid_t supervisor = 0;
        job->await("the supervisor", [&] { return (supervisor = rig.job().supervisor_pid) != 0; });
        const auto most_until = [&](const std::function<bool()>& done) {
            double most = 0;
            job->await("the next phase", [&] {
                most = std::max(most, status_mebibytes(supervisor, "RssAnon"));
                return done();
            });
            return most;
        };
        const auto most_over = [&](std::uint64_t epochs) {
            const std::uint64_t last = rig.job().epoch + epochs;
            return most_until([&] { return rig.job().epoch >= last; });
        };
        const double filling = most_until([&] { return job->said("filled"); });
        const double draining = most_over(20);
        const double later = most_over(20);
        fmt::print(
            "{:6}{:11}{:22.1f}{:14.1f}{:18.1f}\n", size, per_epoch, std::max(filling, draining),
            later,
            status_mebibytes(supervisor, "RssShmem") + status_mebibytes(supervisor, "RssFile"));
        job->crash();
    }
}

}  // namespace pecos::bench
