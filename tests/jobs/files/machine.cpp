// SPDX-License-Identifier: MIT
#include "tests/jobs/files/machine.hpp"

#include <filesystem>

#include "support/fail.hpp"
#include "tests/jobs/files/ground.hpp"
#include "tests/jobs/files/verdict.hpp"
#include "tests/support/testing.hpp"

namespace pecos::test {
namespace {

constexpr std::uint64_t disk_size = 2 * GiB;

constexpr const char* eager_writeback = R"(cd /proc/sys
echo 5 >vm/dirty_writeback_centisecs; echo 1 >vm/dirty_expire_centisecs
echo 65536 >vm/dirty_background_bytes; echo 100 >fs/xfs/xfssyncd_centisecs)";

}  // namespace

Machine::Machine(const std::string& kernel)
    : vm_({.kernel = kernel,
           .ram = GiB,
           .quick_reboots = true,
           .qemu_arguments = {"-drive", "if=virtio,format=raw,file=" + folder_.path("other")},
           .spare_disk = disk_size,
           .tools = true}) {}

std::string Machine::format(const std::string& filesystem) {
    vm_.cut_power();
    filesystem_ = filesystem;
    for (const auto& [disk, type] : {std::pair(vm_.file("spare"), filesystem),
                                     std::pair(folder_.write("other", ""), std::string("ext4"))}) {
        std::filesystem::resize_file(disk, 0);
        std::filesystem::resize_file(disk, disk_size);
        if (std::string obstacle = try_tool({"mkfs." + type, "-q", disk}); !obstacle.empty())
            return obstacle;
    }
    return "";
}

void Machine::boot(Writeback writeback) {
    writeback_ = writeback;
    vm_.boot();
    const bool eager = writeback == Writeback::eager;
    // A quick reboot sets the clock back, and make goes by it.
    const std::time_t now = std::time(nullptr) + 60 * boot_ids_.size();
    const std::string id = vm_.check(fmt::format(
        "set -e; date -s @{} >/dev/null; mkdir /data /other\n"
        "mount -t {} -o {} /dev/vda /data; mount -t ext4 -o noinit_itable /dev/vdb /other\n"
        "{}\ncat >/run/workload.sh <<'END'\n{}END\ncat /proc/sys/kernel/random/boot_id",
        now, filesystem_,
        filesystem_ != "ext4" ? "rw"
        : eager               ? "noinit_itable,commit=1"
                              : "noinit_itable",
        eager ? eager_writeback : "", read_file(source_path("tests/jobs/files/workload.sh"))));
    if (!boot_ids_.insert(id).second)
        fail(ErrorKind::failed, "pecos could not tell this boot from an earlier one: {}", id);
    if (writeback == Writeback::constant_syncs)
        vm_.start("while sync -f /data; do sleep 0.1; done");
}

void Machine::cut_power() {
    if (writeback_ == Writeback::sync_before_cut)
        vm_.check("sync -f /data");
    vm_.cut_power();
}

std::string Machine::keep_evidence(std::uint64_t number, const std::string& log) {
    vm_.cut_power();
    std::string folder = make_evidence_folder(number);
    try_tool({"cp", "--sparse=always", vm_.file("spare"), folder_.path("other"),
              vm_.file("console"), folder_.write("lives.log", log), folder});
    return folder;
}

}  // namespace pecos::test
