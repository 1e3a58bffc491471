# SPDX-License-Identifier: MIT
"""Usage: figures.py PECOS FOLDER PAGE

Runs the papers' experiments, and rewrites each table that PAGE marks with <!-- table: NAME -->.
FOLDER keeps the traces, and the results for as long as PECOS and the traces stay the same.
"""

import hashlib
import json
import re
import subprocess
import sys
from pathlib import Path
from statistics import geometric_mean, mean

import programs

PRIOR_WORK = ["frm", "journaling", "shadow", "thynvm"]
EPOCH_SCHEMES = ["picl", *PRIOR_WORK]
STRUCTURES = ["graph", "rbtree", "sps", "btree", "hashtable"]
STREAM = ["stream-copy", "stream-scale", "stream-add", "stream-triad"]

# An eighth of table IV's caches, tables and epoch, so that a short trace has many epochs.
EIGHTH = ["l2.size=32K", "llc.size=256K", "epoch.length=3750k", "redo.entries=768",
          "thynvm.block_entries=256", "thynvm.page_entries=512"]


class Simulator:
    def __init__(self, pecos, folder):
        self.pecos = pecos
        self.results = folder / "results"
        traces = programs.traces(folder)
        self.results.mkdir(exist_ok=True)
        self.version = pecos.read_bytes() + str([path.stat().st_mtime for path in traces]).encode()
        self.each = ["--each", "--instructions=64M", *(f"--trace={path}" for path in traces)]
        self.mix = [f"--trace={path}" for path in traces] + ["--set=cores=8"]

    def run(self, inputs, schemes=(), settings=(), sweeps=(), preset="picl"):
        arguments = ["sim", "--json", f"--preset={preset}", *inputs]
        arguments += [f"--scheme={scheme}" for scheme in schemes]
        arguments += [f"--set={setting}" for setting in settings]
        arguments += [f"--sweep={sweep}" for sweep in sweeps]
        kept = self.results / hashlib.sha256(self.version + str(arguments).encode()).hexdigest()
        if not kept.exists():
            print("pecos", *arguments, file=sys.stderr)
            kept.write_bytes(subprocess.check_output([self.pecos, *arguments]))
        runs = json.loads(kept.read_text())
        return runs if isinstance(runs, list) else [runs]


def pick(runs, key, scheme=None, at=None, name=None):
    """The figure `key` of the runs with that scheme, swept value and input."""
    return [run[key] for run in runs
            if scheme in (None, run["scheme"]) and name in (None, run["input"])
            and (at is None or at in run["sweep"].values())]


def slowdown(runs, scheme, **which):
    return geometric_mean(pick(runs, "relative_time", scheme, **which))


def ratio(runs, key, scheme, baseline):
    """Of the totals, since a baseline's figure may be 0 on one input."""
    return sum(pick(runs, key, scheme)) / sum(pick(runs, key, baseline))


def times(value):
    return f"{value:.2f}×"


def spread(values, show=times):
    low, high = show(min(values)), show(max(values))
    return low if low == high else f"{low} to {high}"


def overhead(value):
    return f"{value - 1:.1%}"


def throughput(runs, scheme, **which):
    return f"{1 / slowdown(runs, scheme, **which):.1%}"


def names(runs):
    return list(dict.fromkeys(pick(runs, "input")))


def picl_tables(sim):
    schemes = ["ideal", *EPOCH_SCHEMES]
    one = sim.run(sim.each, schemes, EIGHTH)
    full = sim.run(sim.each, schemes)
    mix = [*sim.mix, "--instructions=20M"]
    eight = sim.run(mix, schemes, EIGHTH)
    gaps = sim.run(sim.each, ["picl"], EIGHTH, ["picl.acs_gap=0,1,8"])

    def acs_saving(gap):
        def per_scan(at, name):
            return (pick(gaps, "acs_writes", at=at, name=name)[0] /
                    pick(gaps, "acs_scans", at=at, name=name)[0])
        return f"{mean(1 - per_scan(gap, name) / per_scan('0', name) for name in names(gaps)):.0%}"

    def prior(runs):
        return [value for scheme in PRIOR_WORK for value in pick(runs, "relative_time", scheme)]

    extra_commits = [a / b for a, b in zip(pick(one, "commits", "journaling"),
                                           pick(one, "commits", "picl"))]
    yield "picl", [
        ["figure", "paper", "ours"],
        ["PiCL's overhead, one core", "under 1%, rarely 1–2%",
         spread(pick(one, "relative_time", "picl"), overhead)],
        ["Prior work, one core", "up to 1.7×", spread(prior(one))],
        ["PiCL's overhead, one core, full-size machine", "as above",
         spread(pick(full, "relative_time", "picl"), overhead)],
        ["Prior work, one core, full-size machine", "as above", spread(prior(full))],
        ["PiCL's overhead, eight cores", "under 1%", overhead(slowdown(eight, "picl"))],
        ["Prior work, eight cores", "1.6× to 2.6×", spread(prior(eight))],
        ["Journaling's commits against PiCL's", "up to 16× to 64×", spread(extra_commits)],
        ["Fewer ACS writes at gap 1", "80%", acs_saving("1")],
        ["Fewer ACS writes at gap 8", "97%", acs_saving("8")],
    ]
    yield "picl-programs", [["program", "LLC misses per 1,000 instructions", *EPOCH_SCHEMES]] + [
        [name, "{:.2f}".format(1000 * pick(one, "llc_misses", "ideal", name=name)[0] /
                               pick(one, "instructions", "ideal", name=name)[0]),
         *(f"{slowdown(one, scheme, name=name):.3f}" for scheme in EPOCH_SCHEMES)]
        for name in names(one)]

    rows = [["setting", *EPOCH_SCHEMES],
            ["none changed", *(f"{slowdown(eight, scheme):.3f}" for scheme in EPOCH_SCHEMES)]]
    for sweep in ["llc.size=128K,1M", "nvm.write_latency=128ns,1024ns",
                  "nvm.bandwidth=0.8GB/s,3.2GB/s", "epoch.length=1M,15M", "nvm.banks=8"]:
        runs = sim.run(mix, schemes, EIGHTH, [sweep])
        setting, values = sweep.split("=")
        rows += [[f"`{setting}={value}`",
                  *(f"{slowdown(runs, scheme, at=value):.3f}" for scheme in EPOCH_SCHEMES)]
                 for value in values.split(",")]
    yield "picl-sweeps", rows


def transaction_tables(sim):
    def run(schemes, sweeps=(), settings=()):
        return sim.run([f"--workload={name}" for name in STRUCTURES], ["optimal", *schemes],
                       ["workload.operations=50k", *settings], sweeps,
                       "transaction-cache")

    # The thesis does not say how much else its programs do, so both ends are shown.
    loads = [[], ["workload.compute=2000"]]
    headings = ["ours, bare", "ours, with other work"]
    compared = [run(["tc", "kiln", "sp"], settings=load) for load in loads]
    runs = compared[0]

    def row(label, published, figure):
        return [label, published, *map(figure, compared)]

    yield "tc", [
        ["figure", "thesis", *headings],
        row("Transaction cache's throughput", "98.5%", lambda runs: throughput(runs, "tc")),
        row("Kiln's throughput", "87.8%", lambda runs: throughput(runs, "kiln")),
        row("SP's throughput", "31.6%", lambda runs: throughput(runs, "sp")),
        row("Most time stalled on a full FIFO", "0.67% (sps)", lambda runs: "{:.1%} ({})".format(
            *max(zip(pick(runs, "tc_full_fraction", "tc"), STRUCTURES)))),
        row("NVM read latency with the transaction cache", "1.48×",
            lambda runs: times(ratio(runs, "nvm_read_latency_ns", "tc", "optimal"))),
        row("NVM read latency with Kiln", "1.22×",
            lambda runs: times(ratio(runs, "nvm_read_latency_ns", "kiln", "optimal"))),
    ]
    yield "tc-workloads", [["workload", "instructions per transaction", "stores per transaction",
                            "tc", "kiln", "sp"]] + [
        [name, *("{:.1f}".format(pick(runs, key, "tc", name=name)[0] /
                                 pick(runs, "transactions", "tc", name=name)[0])
                 for key in ["instructions", "stores"]),
         *(throughput(runs, scheme, name=name) for scheme in ["tc", "kiln", "sp"])]
        for name in STRUCTURES]

    rows = [["setting", "thesis", *headings]]
    for label, published, settings in [
            ("`tc.size=1K`", "1.8% below 4K", ["tc.size=1K"]),
            ("`tc.size=2K`", "0.2% below 4K", ["tc.size=2K"]),
            ("`tc.size=8K`", "as 4K", ["tc.size=8K"]),
            ("`tc.latency=5.25ns`", "hardly changed", ["tc.latency=5.25ns"]),
            ("`tc.latency=42ns`", "hardly changed", ["tc.latency=42ns"]),
            ("NVM latency halved", "98.8%", ["nvm.read_latency=32.5ns", "nvm.write_latency=38ns"]),
            ("NVM latency doubled", "96.2%", ["nvm.read_latency=130ns", "nvm.write_latency=152ns"])]:
        rows.append([label, published,
                     *(throughput(run(["tc"], settings=load + settings), "tc") for load in loads)])
    yield "tc-sweeps", rows


def lightpc_tables(sim):
    schemes = ["legacypc", "lightpc", "lightpc-b"]
    each = [*sim.each[:1], "--instructions=20M", *sim.each[2:]]
    mix = [*sim.mix, "--instructions=5M"]
    one = sim.run(each, [*schemes, "syspc", "s-checkpc", "a-checkpc"], preset="lightpc")
    eight = sim.run(mix, schemes, preset="lightpc")
    stream = sim.run([f"--workload={name}" for name in STREAM], schemes[:2],
                     ["workload.operations=20k"], preset="lightpc")

    def both(figure):
        return f"{figure(one)} on one core, {figure(eight)} on eight"

    def changed(setting):
        run = sim.run(mix, ["lightpc"], [setting], preset="lightpc")[0]
        return [f"Time on eight cores with `{setting}`", "not given",
                times(run["cycles"] / pick(eight, "cycles", "lightpc")[0]) + " LightPC's"]

    def milliseconds(value):
        return f"{value:.1f} ms"

    yield "lightpc", [
        ["figure", "paper", "ours"],
        ["Slower than DRAM", "12%", both(lambda runs: overhead(slowdown(runs, "lightpc")))],
        ["Faster than LightPC-B", "2.8×",
         both(lambda runs: times(slowdown(runs, "lightpc-b") / slowdown(runs, "lightpc")))],
        ["LightPC-B's read latency against LightPC's", "7× to 14.8×",
         both(lambda runs: times(ratio(runs, "nvm_read_latency_ns", "lightpc-b", "lightpc")))],
        ["STREAM's bandwidth against DRAM's", "78%", throughput(stream, "lightpc")],
        changed("ocpmem.layout=dram-like"),
        changed("ocpmem.rebuild_reads=false"),
        changed("nvm.write_latency=68ns"),
        ["Power against LegacyPC's", "5.3 W against 18.9 W", "the same: **inputs**"],
        ["Energy saved", "69%",
         both(lambda runs: f"{1 - ratio(runs, 'energy_mj', 'lightpc', 'legacypc'):.0%}") +
         "; follows from those **inputs**"],
        ["Stop", "8.6 to 12.8 ms",
         spread(pick(one, "stop_ms", "lightpc"), "{:.2f} ms".format) +
         ", of which 10.50 ms are **inputs**"],
        ["SysPC's dump", "7 billion cycles, for the whole system",
         spread(pick(one, "dump_ms", "syspc"), milliseconds) + " for the program alone, at " +
         "{:.1f} GB/s".format(sum(pick(one, "dump_bytes", "syspc")) /
                              sum(pick(one, "dump_ms", "syspc")) / 1e6)],
        ["S-CheckPC's time against LightPC's", "2.4×",
         times((1 + mean(pick(one, "dump_ms", "s-checkpc")) / 1000) / slowdown(one, "lightpc")) +
         ", with one such dump a second"],
        ["A-CheckPC's time against LightPC's", "8.8×",
         times(slowdown(one, "a-checkpc") / slowdown(one, "lightpc")) +
         ", with a function end every 1,000 instructions (an **input**)"],
    ]
    yield "lightpc-programs", [["program", "instructions per write-back", *schemes[1:]]] + [
        [name, "{:.0f}".format(pick(one, "instructions", "lightpc", name=name)[0] /
                               pick(one, "nvm_write_backs", "lightpc", name=name)[0]),
         *(f"{slowdown(one, scheme, name=name):.2f}" for scheme in schemes[1:])]
        for name in names(one)]

    cores, sizes = ["8", "16", "32", "64"], ["512K", "8M", "40M"]
    stops = sim.run(["--stop-time"], sweeps=[f"stop.cores={','.join(cores)}",
                                             f"stop.dirty={','.join(sizes)}"], preset="lightpc")
    yield "stop", [["cores", *(f"{size} dirty" for size in sizes)]] + [
        [count, *map(milliseconds, pick(stops, "stop_ms", at=count))] for count in cores]


def markdown(rows):
    rows.insert(1, ["---"] * len(rows[0]))
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def main():
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    pecos, folder, page = (Path(argument).resolve() for argument in sys.argv[1:])
    sim = Simulator(pecos, folder)
    tables = [*transaction_tables(sim), *lightpc_tables(sim), *picl_tables(sim)]
    text = page.read_text(encoding="utf-8")
    for name, rows in tables:
        marker = f"<!-- table: {name} -->\n"
        if marker not in text:
            sys.exit(f"{page} lacks {marker}")
        table = marker + "\n" + markdown(rows)
        text = re.sub(re.escape(marker) + r"(\n(\|.*\n)+)?", lambda _, new=table: new, text)
    page.write_text(text, encoding="utf-8")


main()
