// SPDX-License-Identifier: MIT
// An unmodified LMDB that never syncs loses power in mid-load, and comes back whole.
#include <algorithm>
#include <map>
#include <sstream>

#include "support/fail.hpp"
#include "tools/demo/acts.hpp"

namespace pecos::demo {
namespace {

constexpr std::size_t words_per_transaction = 20;
/// The link puts LMDB's lock file, which need not last, beside it in /run.
constexpr const char* link_database = "ln -s /dev/pecos/words /run/words.mdb";
constexpr const char* in_region = "/run/words.mdb";

std::string load_command(const char* database) {
    return fmt::format("lmdb-load {} /usr/share/dict/words {} words", database,
                       words_per_transaction);
}

struct LoadReport {
    std::uint64_t words = 0;
    std::uint64_t written_epoch = 0;
    std::uint64_t persisted_epoch = 0;
};

std::vector<LoadReport> parse_reports(const std::string& output) {
    std::istringstream lines(output.substr(0, output.rfind('\n') + 1));
    std::vector<LoadReport> reports;
    for (LoadReport report;
         lines >> report.words >> report.written_epoch >> report.persisted_epoch;)
        reports.push_back(report);
    return reports;
}

std::vector<std::string> lines_of(const std::string& text) {
    std::istringstream stream(text);
    std::vector<std::string> lines;
    for (std::string line; std::getline(stream, line);)
        lines.push_back(line);
    return lines;
}

std::string in_hex(const std::string& bytes) {
    std::string hex = " ";
    for (const unsigned char byte : bytes)
        hex += fmt::format("{:02x}", byte);
    return hex;
}

/// How many words the database holds; nothing unless they are exactly the first ones of the list.
std::optional<std::size_t> loaded_prefix(vm::Vm& vm, const char* database,
                                         const std::vector<std::string>& words) {
    const vm::CommandState dumped = vm.run(fmt::format("mdb_dump -n {}", database));
    std::vector<std::string> dump = lines_of(dumped.output);
    std::erase_if(dump, [](const std::string& line) { return !line.starts_with(' '); });
    const std::size_t count = dump.size() / 2;

    std::map<std::string, std::size_t> expected;
    for (std::size_t i = 0; i < std::min(count, words.size()); ++i)
        expected[words[i]] = i;
    std::vector<std::string> wanted;
    for (const auto& [word, number] : expected)
        wanted.insert(wanted.end(), {in_hex(word), in_hex(std::to_string(number))});
    if (dumped.status != 0 || dump != wanted ||
        (count % words_per_transaction != 0 && count != words.size()))
        return std::nullopt;
    return count;
}

/// Returns once a third of the words are committed.
vm::CommandId start_load(vm::Vm& vm, const char* database, std::size_t total) {
    fmt::print("guest# {}\n", load_command(database));
    const vm::CommandId load = vm.start(load_command(database));
    vm.wait_until(load, [&](const std::string& output) {
        const auto transactions =
            static_cast<std::size_t>(std::count(output.begin(), output.end(), '\n'));
        return transactions * words_per_transaction > total / 3;
    });
    return load;
}

/// Returns how many words were in epochs that had been reported as persisted.
std::uint64_t load_until_power_cut(vm::Vm& vm, std::size_t total) {
    const vm::CommandId load = start_load(vm, in_region, total);
    const auto promised_words = [&] {
        const auto reports = parse_reports(vm.state(load).output);
        std::uint64_t promised = 0;
        for (const LoadReport& report : reports)
            promised =
                report.written_epoch <= reports.back().persisted_epoch ? report.words : promised;
        return promised;
    };
    vm.wait_until(load, [&](const std::string&) { return promised_words() != 0; });
    vm.cut_power();

    const LoadReport last = parse_reports(vm.state(load).output).back();
    narrate(
        "POWER CUT: QEMU is killed. {} of {} words were committed; epoch {}, with {}, was reported "
        "as persisted.",
        last.words, total, last.persisted_epoch, promised_words());
    return promised_words();
}

/// The control: the same load, cut and check, with no region.
void fail_on_a_disk(vm::Vm& vm, const std::vector<std::string>& words) {
    constexpr const char* on_disk = "/var/lib/words.mdb";
    narrate("Now the same without pecos: the database is a file on the guest's disk.");
    show(vm, fmt::format("printf '' | mdb_load -n -T {} && sync", on_disk));
    const vm::CommandId load = start_load(vm, on_disk, words.size());
    const std::uint64_t committed = parse_reports(vm.state(load).output).back().words;
    vm.let_run(std::chrono::milliseconds(200));
    vm.cut_power();
    narrate("POWER CUT, ten epochs' time after {} words were committed. Booting again.", committed);

    // One CPU will do for a look, and cannot meet QEMU's fault in patching code that another runs.
    vm.options().cpus = 1;
    vm.boot();
    vm.check(fmt::format("[ -s {} ]", on_disk));
    const std::optional<std::size_t> kept = loaded_prefix(vm, on_disk, words);
    if (kept && *kept >= committed)
        fail(ErrorKind::failed, "the disk kept every word too, so this act shows nothing");
    narrate("The same check fails, as it should: {}.",
            kept ? fmt::format("{} words are left", *kept) : "the database is corrupt");
}

}  // namespace

void lmdb_act() {
    narrate("Booting Debian with an NVDIMM. systemd loads the module and starts pecosd.");
    vm::Vm vm({.guest = vm::Guest::systemd, .nvdimm = 128 * MiB});
    vm.boot();
    show(vm, "pecos status");
    const std::vector<std::string> words = lines_of(vm.check("cat /usr/share/dict/words"));

    narrate("Making a region, and seeding it with an empty LMDB database.");
    show(vm, "pecos region create words --size 32M --epoch 20ms");
    show(vm,
         "printf '' | mdb_load -n -T /tmp/empty.mdb && dd if=/tmp/empty.mdb of=/dev/pecos/words "
         "bs=1M conv=fsync status=none");
    show(vm, link_database);

    narrate(
        "Debian's LMDB loads a word list, with MDB_NOSYNC: on a disk, a power cut could corrupt "
        "it.");
    const std::uint64_t promised = load_until_power_cut(vm, words.size());

    narrate("Booting again. pecosd recovers the region before anything can open it.");
    vm.boot();
    show(vm, "journalctl -b -u pecosd -t pecosd -o cat");
    show(vm, link_database);
    const std::optional<std::size_t> whole = loaded_prefix(vm, in_region, words);
    if (!whole)
        fail(ErrorKind::failed, "the database's words are no prefix of its transactions");
    const std::size_t kept = *whole;
    if (kept < promised)
        fail(ErrorKind::failed, "only {} words are there, though {} were reported as persisted",
             kept, promised);
    narrate(
        "The host has checked mdb_dump's output: exactly the first {} words, in {} whole "
        "transactions.",
        kept, kept / words_per_transaction);

    show(vm, load_command(in_region) + " >/dev/null");
    if (loaded_prefix(vm, in_region, words) != words.size() || !vm.kernel_warnings().empty())
        fail(ErrorKind::failed, "the load did not finish cleanly {}", vm.kernel_warnings());
    show(vm, "pecos region list");
    narrate("The load carried on where it was, and all {} words are there.", words.size());

    fail_on_a_disk(vm, words);
}

}  // namespace pecos::demo
