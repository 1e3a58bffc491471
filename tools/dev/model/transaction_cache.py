# SPDX-License-Identifier: MIT
"""The experiments of the transaction cache's thesis."""

from collections.abc import Sequence

from runs import (Rows, Runs, Simulator, Tables, pick, quotient, ratio, times, together,
                  workloads)

STRUCTURES = ["graph", "rbtree", "sps", "btree", "hashtable"]
COMPARED = ["tc", "kiln", "sp"]

INSTRUCTIONS = 1_700_000_000 // 4  # the thesis's, for each core
KEYS = 4_000_000  # the smallest structure, sps's arrays, is then twice the LLC
SCALE = 64


def sized(keys: int) -> list[str]:
    """So many operations leave half of the keys in a structure."""
    return [f"workload.keys={keys}", f"workload.warm_up={keys * 7 // 10}"]


FULL = [*sized(KEYS), f"workload.instructions={INSTRUCTIONS}"]
# The L2 cannot shrink as far, since it holds all that the L1 does.
SCALED = [*sized(KEYS // SCALE), f"workload.instructions={INSTRUCTIONS // SCALE}",
          f"llc.size={64 // SCALE}M", "l2.size=64K"]
MERGED = "tc.merge=true"


def speed(runs: Runs, scheme: str, **which: str) -> float:
    return ratio(runs, "time_ns", "optimal", scheme, **which)


def throughput(runs: Runs, scheme: str, **which: str) -> str:
    return f"{speed(runs, scheme, **which):.1%}"


def read_latency(runs: Runs, scheme: str) -> str:
    return times(ratio(runs, "nvm_read_latency_ns", scheme, "optimal"))


def most_stalled(runs: Runs) -> str:
    stalled, where = max(zip(pick(runs, "tc_full_fraction", "tc"), STRUCTURES))
    return f"{stalled:.2%} ({where})"


def full_size_tables(sim: Simulator) -> Tables:
    # One process for each workload, so that its schemes share the warm-up.
    def run(name: str) -> Runs:
        return sim.run("transaction-cache", workloads([name]), ["optimal", *COMPARED], FULL)

    runs = together(run, STRUCTURES)
    yield "tc", [
        ["figure", "thesis", "ours"],
        ["Transaction cache's throughput", "98.5%", throughput(runs, "tc")],
        ["Kiln's throughput", "87.8%", throughput(runs, "kiln")],
        ["SP's throughput", "31.6%", throughput(runs, "sp")],
        ["Most time stalled on a full FIFO", "0.67% (sps)", most_stalled(runs)],
        ["NVM read latency with the transaction cache", "1.48×", read_latency(runs, "tc")],
        ["NVM read latency with Kiln", "1.22×", read_latency(runs, "kiln")],
    ]
    yield "tc-workloads", [
        ["workload", "instructions", "stores", "LLC misses", *COMPARED],
        *([name, *(f"{quotient(runs, key, 'transactions', 'optimal', name):.1f}"
                   for key in ["instructions", "stores", "llc_misses"]),
           *(throughput(runs, scheme, name=name) for scheme in COMPARED)] for name in STRUCTURES)]


def scaled(sim: Simulator, schemes: Sequence[str], settings: Sequence[str]) -> Runs:
    """With `optimal`, whose run is shared by all that differ only in a scheme's own settings."""
    def run(scheme: str) -> Runs:
        heeded = [setting for setting in settings
                  if setting.split(".")[0] not in set(COMPARED) - {scheme}]
        return sim.run("transaction-cache", workloads(STRUCTURES), [scheme], [*SCALED, *heeded])

    return [one for scheme in ["optimal", *schemes] for one in run(scheme)]


def cause_rows(sim: Simulator) -> Rows:
    rows = [["change", *COMPARED, "read latency with tc", "with kiln"]]
    waiting = ["core.window=0", "core.store_buffer=1"]
    for label, schemes, settings in [
            ("None but the scale", COMPARED, []),
            ("Cores that overlap no misses", COMPARED, waiting),
            ("The same, and NVM writes of 1 ns", COMPARED, [*waiting, "nvm.write_latency=1ns"]),
            ("A link of 25.6 GB/s", COMPARED, ["nvm.bandwidth=25.6GB/s"]),
            (f"`{MERGED}`", ["tc"], [MERGED]),
            ("`kiln.victim_first=true`", ["kiln"], ["kiln.victim_first=true"]),
            ("An eighth of the keys", COMPARED, sized(KEYS // SCALE // 8)),
            ("A 16th of the keys", COMPARED, sized(KEYS // SCALE // 16)),
            ("No warm-up and a 16th of the length, so that most operations insert", COMPARED,
             ["workload.warm_up=0", f"workload.instructions={INSTRUCTIONS // SCALE // 16}"])]:
        runs = scaled(sim, schemes, settings)
        rows.append([label,
                     *(throughput(runs, scheme) if scheme in schemes else "" for scheme in COMPARED),
                     *(read_latency(runs, scheme) if scheme in schemes else ""
                       for scheme in COMPARED[:2])])
    return rows


def size_rows(sim: Simulator) -> Rows:
    def change(size: str, *settings: str, **which: str) -> str:
        sized_runs = scaled(sim, ["tc"], [*settings, f"tc.size={size}"])
        usual = scaled(sim, ["tc"], settings)
        return f"{speed(sized_runs, 'tc', **which) / speed(usual, 'tc', **which) - 1:+.1%}"

    rows = [["`tc.size`", "thesis", "ours", *STRUCTURES, "stores that overflow", f"with `{MERGED}`"]]
    for size, published in [("1K", "-1.8%"), ("2K", "-0.2%"), ("8K", "as 4K")]:
        runs = scaled(sim, ["tc"], [f"tc.size={size}"])
        shares = {name: quotient(runs, "overflows", "stores", "tc", name) for name in STRUCTURES}
        overflowing = ", ".join(f"{share:.0%} in {name}" for name, share in shares.items()
                                if share >= 0.005)
        rows.append([size, published, change(size),
                     *(change(size, name=name) for name in STRUCTURES),
                     overflowing or "under 0.5%", change(size, MERGED)])
    return rows


def sweep_rows(sim: Simulator) -> Rows:
    rows = [["setting", "thesis", "ours", "most time stalled",
             f"with `{MERGED}` and a link of 51.2 GB/s"]]
    for label, published, settings in [
            ("None changed", "", []),
            ("`tc.request_queue=1`", "", ["tc.request_queue=1"]),
            ("`tc.latency=42ns`", "hardly changed", ["tc.latency=42ns"]),
            ("NVM latency halved", "98.8%", ["nvm.read_latency=32.5ns", "nvm.write_latency=38ns"]),
            ("NVM latency doubled", "96.2%", ["nvm.read_latency=130ns", "nvm.write_latency=152ns"])]:
        runs = scaled(sim, ["tc"], settings)
        unhindered = scaled(sim, ["tc"], [*settings, MERGED, "nvm.bandwidth=51.2GB/s"])
        rows.append([label, published, throughput(runs, "tc"), most_stalled(runs),
                     throughput(unhindered, "tc")])
    return rows


def scaled_tables(sim: Simulator) -> Tables:
    yield "tc-causes", cause_rows(sim)
    yield "tc-sizes", size_rows(sim)
    yield "tc-sweeps", sweep_rows(sim)
