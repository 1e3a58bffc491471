// SPDX-License-Identifier: MIT
// package-test ARCHIVE: follows docs/install.md in a clean Debian guest. prepare-guest.sh makes
// both.
#include <filesystem>

#include "tests/install/counter.hpp"

namespace pecos::test {
namespace {

/// Under emulation DKMS takes minutes.
constexpr std::chrono::hours compiling{1};
constexpr std::size_t export_header_size = 128;

/// The job's script as an ordinary service.
constexpr const char* set_up_control = R"sh(set -e
sed s/count/control/ /etc/pecos/jobs/count >/srv/control
printf '[Service]\nExecStart=sh /srv/control\n[Install]\nWantedBy=multi-user.target\n' >/etc/systemd/system/control.service
systemctl enable --now control; sync)sh";

class Administrator {
public:
    explicit Administrator(const std::string& archive)
        : vm_({.kernel = "6.1",
               .guest = vm::Guest::clean,
               .cpus = 1,
               .ram = GiB,
               .nvdimm = 256 * MiB,
               .spare_disk = MiB}) {
        std::filesystem::copy_file(archive, vm_.file("spare"),
                                   std::filesystem::copy_options::overwrite_existing);
        vm_.boot();
        vm_.check("tar -xf /dev/vdb -C /srv && useradd -m alice");
        vm_.check("echo 'APT::Get::Assume-Yes true;' >/etc/apt/apt.conf.d/yes");
    }

    void install() {
        expect("command -v pecos || modinfo pecos || echo absent", "absent");
        follow("install");
        expect("dkms status", "installed");
        expect("modinfo -n pecos", "updates/dkms");
        expect("getent group pecos", "pecos:");
        expect("systemctl is-active pecosd || grep -c pecos /proc/modules || true",
               "inactive\n0\n");
    }

    void make_pool() {
        follow("pool");
        expect("pecos status", "persistent_memory");
        vm_.check("su alice -c 'pecos region create notes --size 1M --mode 0640'");
        vm_.check("echo kept >/dev/pecos/notes && sync /dev/pecos/notes && sync");
        expect("udevadm trigger --settle -s pecos && stat -c '%U %a' /dev/pecos/notes",
               "alice 640");
        expect("systemctl is-active dev-pecos-notes.device", "active");
    }

    void cut_power() {
        follow("job");
        vm_.check(set_up_control);
        Counter control("control", "/var/tmp/control");
        control.check(vm_);
        vm_.check(
            "until [ $(cat /sys/class/pecos/job.0.count/persisted_epoch) -gt 5 ]; do sleep 1; "
            "done");
        job_.check(vm_);

        vm_.cut_power();
        vm_.boot();
        job_.check(vm_);
        expect_notes();
        try {
            control.check(vm_);
        } catch (const WrongCount&) {
            vm_.check("systemctl disable --now control");
            return;
        }
        fail(ErrorKind::failed, "the control, which is no job, has carried on too");
    }

    void reinstall() {
        vm_.check("echo '# mine' >>/etc/pecos/pecosd.toml");
        const std::string daemon = "systemctl show --value -p MainPID pecosd";
        const std::string before = vm_.check(daemon);
        vm_.check("apt-get install --reinstall /srv/build/*.deb", compiling);
        if (vm_.check(daemon) == before)
            fail(ErrorKind::failed, "the old pecosd still runs");
        job_.check(vm_);
        expect("tail -1 /etc/pecos/pecosd.toml", "# mine");
        expect("dkms status", "installed");
        expect_notes();
    }

    void purge() {
        follow("purge");
        expect(
            "find /etc /usr /var/lib/dkms -iname '*pecos*' | "
            "grep -v -e pecos-agent -e pecos-installed -e pecos-job@count -e /etc/pecos$ || echo "
            "nothing",
            "nothing");
        expect("pidof pecosd || rmmod pecos && echo unloaded", "unloaded");

        vm_.check("sync");
        vm_.boot();
        vm_.check("apt-get install --no-install-recommends /srv/build/pecos_*.deb");
        expect("pecos pool check /dev/dax?.? --json", "\"closed_cleanly\": true");
        const std::string exported = vm_.check("pecos region export notes --pool /dev/dax?.?");
        if (run_process({"zstd", "-d"}, exported).out.find("kept\n") != export_header_size)
            fail(ErrorKind::failed, "the region has lost its contents");

        // Without the module, the job's image is as good.
        vm_.check(
            "echo PECOS_POOL=$(echo /dev/dax?.?) >/etc/pecos/jobs/count.env && "
            "systemctl start pecos-job@count");
        vm_.check(
            "n=$(wc -l </var/tmp/count); until [ $(wc -l </var/tmp/count) -gt $n ]; do sleep 1; "
            "done");
        job_.check(vm_);
    }

    void expect_quiet_kernel() const {
        if (const std::string warnings = vm_.kernel_warnings(); !warnings.empty())
            fail(ErrorKind::failed, "the kernel complained: {}", warnings);
    }

private:
    void follow(const char* steps) {
        fmt::print("{}", vm_.check(fmt::format("cd /srv && sh -ex {}.sh", steps), compiling));
    }

    void expect(const std::string& command, const std::string& text) {
        if (const std::string output = vm_.check(command); output.find(text) == std::string::npos)
            fail(ErrorKind::failed, "`{}` did not print \"{}\", but:\n{}", command, text, output);
    }

    void expect_notes() { expect("head -c 5 /dev/pecos/notes", "kept\n"); }

    vm::Vm vm_;
    Counter job_{"pecos-job@count", "/var/tmp/count"};
};

int run_steps(const std::string& archive) {
    using Step = std::pair<const char*, void (Administrator::*)()>;
    unsigned passed = 0;
    try {
        Administrator administrator(archive);
        for (const auto& [name, step] :
             {Step{"DKMS builds the module", &Administrator::install},
              Step{"the documented steps give a pool", &Administrator::make_pool},
              Step{"a job comes back by itself after a power cut", &Administrator::cut_power},
              Step{"reinstalling keeps the pool and the settings", &Administrator::reinstall},
              Step{"purging leaves the pool whole", &Administrator::purge}}) {
            (administrator.*step)();
            administrator.expect_quiet_kernel();
            fmt::print("passed: {}\n", name);
            std::fflush(stdout);
            ++passed;
        }
    } catch (const std::exception& error) {
        fmt::print("FAILED: {}\n{} passed, 1 failed\n", error.what(), passed);
        return 1;
    }
    fmt::print("{} passed, 0 failed\n", passed);
    return 0;
}

}  // namespace
}  // namespace pecos::test

int main(int argc, char** argv) {
    return pecos::run_main("package-test",
                           [&] { return pecos::test::run_steps(argc == 2 ? argv[1] : ""); });
}
