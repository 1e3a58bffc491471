// SPDX-License-Identifier: MIT
// A whole machine gets a power warning, loses its QEMU, and carries on in a new one.
#include "support/fail.hpp"
#include "tools/demo/acts.hpp"

namespace pecos::demo {
namespace {

constexpr int redis_keys = 20000;

/// Debian's own unit and binary. Its settings make it listen on loopback only.
constexpr const char* start_redis =
    "echo 'save \"\"' >>/etc/redis/redis.conf && systemctl start redis-server";
/// It has one connection for all its life, and ends if that breaks.
constexpr const char* start_shell_loop =
    "systemd-run -q -u loop bash -ec 'exec 3<>/dev/tcp/127.0.0.1/6379; echo CLIENT SETNAME loop "
    ">&3; "
    "read -r <&3; echo SELECT 1 >&3; while read -r <&3; do echo INCR laps >&3; sleep 0.1; done'";

constexpr const char* show_identity =
    "cat /proc/sys/kernel/random/boot_id; systemctl show -p Id -p MainPID redis-server loop | "
    "xargs; "
    "redis-cli client list | grep name=loop | cut -d' ' -f1-3";

std::string all_redis_data(vm::Vm& vm) {
    return vm.check("redis-cli keys '*' | sort | tee /run/keys; xargs redis-cli mget </run/keys");
}

std::uint64_t laps_past(vm::Vm& vm, std::uint64_t laps) {
    return std::stoull(vm.check(fmt::format(
        "until n=$(redis-cli -n 1 get laps); [ \"${{n:-0}}\" -gt {} ]; do sleep 0.1; done; echo $n",
        laps)));
}

void set_up_redis_machine(vm::Vm& vm) {
    show(
        vm,
        "printf '[power]\\nbutton = true\\n' >>/etc/pecos/pecosd.toml && systemctl restart pecosd");
    vm.check(
        "modprobe -a button virtio_net && udevadm settle && card=$(ls /sys/class/net | grep -v lo) "
        "&& "
        "busybox ip link set $card up && busybox ip address add 10.0.2.15/24 dev $card");

    narrate("Starting Debian's Redis with saving off, and a shell loop that talks to it.");
    show(vm, start_redis);
    show(vm, fmt::format("seq {} | sed \"s/.*/SET key:& $(date +%N)&/\" | redis-cli --pipe",
                         redis_keys));
    show(vm, start_shell_loop);
}

}  // namespace

void redis_act() {
    narrate("Booting Debian in a VM whose RAM is a file on the host, with the Go loader as a ROM.");
    vm::Vm vm({.guest = vm::Guest::systemd, .persistent_ram = true, .network = true});
    vm.boot();
    set_up_redis_machine(vm);
    const std::string data = all_redis_data(vm);
    const std::uint64_t laps = laps_past(vm, 0);
    const std::string identity = show(vm, show_identity);

    narrate("POWER WARNING: QEMU raises the ACPI power button, and the module stops the machine.");
    vm.press_power_button();
    vm.wait_for_commit();
    vm.cut_power();
    narrate("POWER CUT: QEMU is killed. A new one starts on the same RAM file.");
    vm.boot();

    if (show(vm, show_identity) != identity)
        fail(ErrorKind::failed, "this is not the same machine");
    if (all_redis_data(vm) != data ||
        show(vm, "redis-cli dbsize") != fmt::format("{}\n", redis_keys))
        fail(ErrorKind::failed, "Redis has other data than before");
    narrate(
        "The same boot id, PIDs and connection. The host has compared all {} keys and values. The "
        "loop was at lap {}, and has gone on to lap {}.",
        redis_keys, laps, laps_past(vm, laps_past(vm, laps)));

    show(vm,
         "dd if=/usr/bin/redis-server of=/var/copy oflag=direct bs=1M conv=fsync status=none && "
         "dd if=/var/copy iflag=direct bs=1M status=none | cmp - /usr/bin/redis-server");
    show(vm, "busybox ping -c 1 10.0.2.2 | grep '1 packets received'");
    show(vm, "pecos status | sed -n '/^Go:/,$p'");
    if (!vm.kernel_warnings().empty())
        fail(ErrorKind::failed, "the kernel complained: {}", vm.kernel_warnings());
    narrate("The disk and the network card work too.{}",
            vm::Qemu::has_kvm() ? "" : " The times above are emulated.");
}

}  // namespace pecos::demo
