# SPDX-License-Identifier: MIT
"""PiCL's experiments."""

from pathlib import Path
from statistics import mean

from runs import Runs, Simulator, Tables, names, pick, quotient, ratio, spread

PRIOR_WORK = ["frm", "journaling", "shadow", "thynvm"]
COMPARED = ["picl", *PRIOR_WORK]
SCHEMES = ["ideal", *COMPARED]

# An eighth of table IV's caches, tables and epoch, so that a short trace has many epochs.
EIGHTH = ["l2.size=32K", "llc.size=256K", "epoch.length=3750k", "redo.entries=768",
          "thynvm.block_entries=256", "thynvm.page_entries=512"]


def overhead(value: float) -> str:
    return f"{value - 1:.1%}"


def slowdowns(runs: Runs, **which: str) -> list[str]:
    return [f"{ratio(runs, 'time_ns', scheme, 'ideal', **which):.3f}" for scheme in COMPARED]


def tables(sim: Simulator, page: Path) -> Tables:
    """Leaves the report of the programs on one core in `page`."""
    each, mix = sim.each("64M"), sim.mix("20M")
    one = sim.run("picl", each, SCHEMES, EIGHTH, page=page)
    full = sim.run("picl", each, SCHEMES)
    eight = sim.run("picl", mix, SCHEMES, EIGHTH)
    gaps = sim.run("picl", each, ["picl"], EIGHTH, ["picl.acs_gap=0,1,8"])

    def acs_saving(gap: str) -> str:
        def per_scan(at: str, name: str) -> float:
            return (pick(gaps, "acs_writes", at=at, name=name)[0] /
                    pick(gaps, "acs_scans", at=at, name=name)[0])
        return f"{mean(1 - per_scan(gap, name) / per_scan('0', name) for name in names(gaps)):.0%}"

    def prior(runs: Runs) -> str:
        return spread([value for scheme in PRIOR_WORK
                       for value in pick(runs, "relative_time", scheme)])

    yield "picl", [
        ["figure", "paper", "ours"],
        ["PiCL's overhead, one core", "under 1%, rarely 1–2%",
         spread(pick(one, "relative_time", "picl"), overhead)],
        ["Prior work, one core", "up to 1.7×", prior(one)],
        ["PiCL's overhead, one core, full-size machine", "as above",
         spread(pick(full, "relative_time", "picl"), overhead)],
        ["Prior work, one core, full-size machine", "as above", prior(full)],
        ["PiCL's overhead, eight cores", "under 1%",
         spread(pick(eight, "relative_time", "picl"), overhead)],
        ["Prior work, eight cores", "1.6× to 2.6×", prior(eight)],
        ["Journaling's commits against PiCL's", "up to 16× to 64×",
         spread([ratio(one, "commits", "journaling", "picl", name=name) for name in names(one)])],
        ["Fewer ACS writes at gap 1", "80%", acs_saving("1")],
        ["Fewer ACS writes at gap 8", "97%", acs_saving("8")],
    ]
    yield "picl-programs", [
        ["program", *names(one)],
        ["LLC misses per 1,000 instructions",
         *(f"{1000 * quotient(one, 'llc_misses', 'instructions', 'ideal', name):.2f}"
           for name in names(one))]]

    rows = [["setting", *COMPARED], ["none changed", *slowdowns(eight)]]
    for sweep in ["llc.size=128K,1M", "nvm.write_latency=128ns,1024ns",
                  "nvm.bandwidth=0.8GB/s,3.2GB/s", "epoch.length=1M,15M", "nvm.banks=8"]:
        runs = sim.run("picl", mix, SCHEMES, EIGHTH, [sweep])
        setting, values = sweep.split("=")
        rows += [[f"`{setting}={value}`", *slowdowns(runs, at=value)] for value in values.split(",")]
    yield "picl-sweeps", rows
