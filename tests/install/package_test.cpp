// SPDX-License-Identifier: MIT
// package-test ARCHIVE: follows docs/install.md in a clean Debian guest. prepare-guest.sh makes
// both.
#include <filesystem>

#include "support/fail.hpp"
#include "tools/vm/vm.hpp"

namespace pecos::test {
namespace {

/// Under emulation DKMS takes minutes.
constexpr std::chrono::hours compiling{1};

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
        vm_.boot();
        expect_notes();
    }

    void reinstall() {
        vm_.check("echo '# mine' >>/etc/pecos/pecosd.toml");
        const std::string daemon = "systemctl show --value -p MainPID pecosd";
        const std::string before = vm_.check(daemon);
        vm_.check("apt-get install --reinstall /srv/build/*.deb", compiling);
        if (vm_.check(daemon) == before)
            fail(ErrorKind::failed, "the old pecosd still runs");
        expect("tail -1 /etc/pecos/pecosd.toml", "# mine");
        expect("dkms status", "installed");
        expect_notes();
    }

    void purge() {
        follow("purge");
        expect(
            "find /etc /usr /var/lib/dkms -iname '*pecos*' | "
            "grep -v -e pecos-agent -e pecos-installed || echo nothing",
            "nothing");
        expect("pidof pecosd || rmmod pecos && echo unloaded", "unloaded");

        vm_.check("sync");
        vm_.boot();
        vm_.check("apt-get install --no-install-recommends /srv/build/pecos_*.deb");
        expect("pecos pool check /dev/dax?.? --json", "\"closed_cleanly\": true");
        vm_.check(
            "pecos region export notes --pool /dev/dax?.? | "
            "pecos region import notes --pool $(pecos pool create /tmp/p --size 8M >&2; echo "
            "/tmp/p)");
        expect("grep -ac '^.*kept$' /tmp/p", "1");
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
};

int run_steps(const std::string& archive) {
    using Step = std::pair<const char*, void (Administrator::*)()>;
    unsigned passed = 0;
    try {
        Administrator administrator(archive);
        for (const auto& [name, step] :
             {Step{"DKMS builds the module", &Administrator::install},
              Step{"the documented steps give a pool", &Administrator::make_pool},
              Step{"the pool is served again after a power cut", &Administrator::cut_power},
              Step{"reinstalling keeps the pool and the settings", &Administrator::reinstall},
              Step{"purging leaves the pool whole", &Administrator::purge}}) {
            (administrator.*step)();
            administrator.expect_quiet_kernel();
            fmt::print("passed: {}\n", name);
            std::fflush(stdout);
            ++passed;
        }
    } catch (const Error& error) {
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
