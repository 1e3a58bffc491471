// SPDX-License-Identifier: MIT
// module-soak LOADS [KERNEL]: the module in a guest that checks every use of its memory.
#include <functional>

#include "support/fail.hpp"
#include "tools/vm/vm.hpp"

namespace pecos::soak {
namespace {

constexpr std::chrono::minutes patience(30);

/// Each part of the module gets some use. The last writer dies with an epoch open.
constexpr const char* one_load = R"(set -e
modprobe pecos
pecos pool create --force /dev/dax0.0
: >/tmp/pecosd.log; pecosd --config /tmp/soak.toml >/tmp/pecosd.log 2>&1 & daemon=$!
until grep -q ready: /tmp/pecosd.log; do kill -0 $daemon || cat /tmp/pecosd.log /failed; sleep 0.05; done
pecos region create bare --size 3M --epoch 5ms
pecos region create owned --size 4K
dd if=/dev/zero of=/dev/pecos/bare bs=1M count=3 conv=fsync
: >/tmp/said; sng-guest section owned >/tmp/said & writer=$!
until grep -q ready /tmp/said; do kill -0 $writer; sleep 0.05; done
pecos stop --test
kill -9 $writer; wait $writer || :
kill $daemon; wait $daemon
until rmmod pecos; do sleep 0.1; done)";

/// Takes all memory until the OOM killer ends it, again and again.
constexpr const char* memory_hog = R"(all=$(awk '/^MemTotal/ { print $2 - 1024 }' /proc/meminfo)
until [ -e /tmp/enough ]; do
    (echo 1000 >/proc/self/oom_score_adj; exec dd if=/dev/zero of=/dev/null bs=${all}k count=1)
done >/dev/null 2>&1)";

/// A line for each call chain that holds memory and has code in it that is gone. Left out are names
/// of sysfs files, which the dentry cache keeps, and what drivers allocate on their way back.
constexpr const char* list_orphans =
    R"(for pass in 1 2 3; do sleep 0.5; echo 3 >/proc/sys/vm/drop_caches; done
{ echo orphans:; awk '$3 ~ /^0xffffffffc/' /proc/vmallocinfo
cat /sys/kernel/debug/slab/kmalloc-*/alloc_traces | awk '
    function judge() { if (chain ~ /0xffffffffc/ && chain !~ /dpm_resume|kernfs_new_node/) print chain; chain = "" }
    / age=/ { judge(); next } NF { chain = chain " " $1 } END { judge() }'; })";

class Soak {
public:
    explicit Soak(const char* kernel)
        : vm_({.kernel = kernel,
               .ram = 384 * MiB,
               .kernel_arguments = "slub_debug=FZPU page_poison=1 pecos_test_vm=1 maxcpus=1"}) {
        vm_.boot();
        vm_.check(R"(set -e
echo 1 >/sys/devices/system/cpu/cpu1/online
mount -t debugfs debugfs /sys/kernel/debug
modprobe button
printf '[power]\nbutton = true\nmains = true\npatience = "10s"\n' >/tmp/soak.toml
cd /sys/kernel/slab/kmalloc-64; [ $(cat poison red_zone sanity_checks store_user | tr -d '\n') = 1111 ]
dmesg | grep 'PAGE_POISONING is on')");
        // Those of other modules, whose code for starting up is gone too.
        vm_.check(std::string(list_orphans) + " >/tmp/orphans");
    }

    void run_tests() {
        vm_.check("module-test --gtest_brief=1", patience);
        vm_.check("while grep -q '^pecos ' /proc/modules; do rmmod pecos || sleep 0.1; done");
    }

    void load_and_unload(unsigned long times) {
        for (unsigned long time = 0; time < times; ++time)
            vm_.check(one_load, patience);
    }

    void under_pressure(const std::function<void()>& work) {
        const std::uint64_t kills_before = counter("oom_kill");
        vm_.check("rm -f /tmp/enough");
        const vm::CommandId hog = vm_.start(memory_hog);
        work();
        vm_.check("touch /tmp/enough");
        vm_.finish(hog);
        const std::uint64_t kills = counter("oom_kill") - kills_before;
        if (kills == 0)
            fail(ErrorKind::failed, "memory never ran out");
        fmt::print("memory ran out {} times; ", kills);
    }

    /// With the module unloaded. Its code then has no names, so what it left shows as addresses.
    void require_clean() {
        vm_.check("for cache in /sys/kernel/slab/kmalloc-*; do echo 1 >$cache/validate; done");
        // The OOM killer's own reports have call traces, so those alone say nothing here.
        const std::string console = vm_.console();
        for (const char* sign :
             {"WARNING: CPU", "BUG", "Oops", "pagealloc:", "list_add corruption",
              "list_del corruption", "blocked for more than", "detected stall"}) {
            if (const std::size_t at = console.find(sign); at != std::string::npos)
                fail(ErrorKind::failed, "the kernel complained: {}", console.substr(at, 6000));
        }

        const std::string left =
            vm_.check(std::string(list_orphans) + " | grep -vFxf /tmp/orphans || :");
        if (!left.empty())
            fail(ErrorKind::failed, "the module has left memory behind:\n{}", left);
        if (counter("nr_foll_pin_acquired") != counter("nr_foll_pin_released"))
            fail(ErrorKind::failed, "pages are still pinned");
    }

private:
    std::uint64_t counter(const char* name) {
        return std::stoull(vm_.check(
            fmt::format("cat /proc/sys/vm/stat_refresh; sed -n 's/^{} //p' /proc/vmstat", name)));
    }

    vm::Vm vm_;
};

int run_soak(unsigned long loads, const std::string& only_kernel) {
    const std::vector<std::pair<std::string, std::function<void(Soak&)>>> parts{
        {"the module's tests", &Soak::run_tests},
        {fmt::format("{} loads", loads), [&](Soak& soak) { soak.load_and_unload(loads); }},
        {"tests and loads under memory pressure", [](Soak& soak) {
             soak.under_pressure([&] {
                 soak.run_tests();
                 soak.load_and_unload(5);
             });
         }}};

    unsigned passed = 0;
    unsigned failed = 0;
    for (const char* kernel : vm::kernels) {
        std::optional<Soak> soak;
        for (const auto& [name, part] : parts) {
            if (!only_kernel.empty() && only_kernel != kernel)
                break;
            fmt::print("Linux {}, {}: ", kernel, name);
            std::fflush(stdout);
            try {
                if (!soak)
                    soak.emplace(kernel);
                part(*soak);
                soak->require_clean();
                fmt::print("no warning, no leak\n");
                ++passed;
            } catch (const std::exception& error) {
                fmt::print("FAILED: {}\n", error.what());
                ++failed;
                soak.reset();
            }
        }
    }
    fmt::print("{} passed, {} failed\n", passed, failed);
    return failed == 0 && passed != 0 ? 0 : 1;
}

}  // namespace
}  // namespace pecos::soak

int main(int argc, char** argv) {
    using namespace pecos;
    return run_main("module-soak", [&] {
        const std::string loads = argc > 1 ? argv[1] : "";
        if (loads.empty() || loads.size() > 9 ||
            loads.find_first_not_of("0123456789") != std::string::npos)
            fail(ErrorKind::invalid, "LOADS is a whole number, unlike \"{}\"", loads);
        return soak::run_soak(std::stoul(loads), argc > 2 ? argv[2] : "");
    });
}
