# SPDX-License-Identifier: MIT
"""The experiments of the transaction cache's thesis."""

from collections.abc import Sequence

from runs import Runs, Simulator, Tables, pick, quotient, ratio, times, workloads

STRUCTURES = ["graph", "rbtree", "sps", "btree", "hashtable"]
COMPARED = ["tc", "kiln", "sp"]
AT_FULL_LENGTH = ["hashtable"]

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


def throughput(runs: Runs, scheme: str, **which: str) -> str:
    return f"{ratio(runs, 'time_ns', 'optimal', scheme, **which):.1%}"


def workload_row(label: str, runs: Runs, name: str) -> list[str]:
    counts = [quotient(runs, key, "transactions", "optimal", name)
              for key in ["instructions", "stores", "llc_misses"]]
    return [label, *(f"{count:.1f}" for count in counts),
            *(throughput(runs, scheme, name=name) if pick(runs, "cycles", scheme) else ""
              for scheme in COMPARED)]


def tables(sim: Simulator) -> Tables:
    def run(schemes: Sequence[str], settings: Sequence[str] = ()) -> Runs:
        return sim.run("transaction-cache", workloads(STRUCTURES), schemes, [*SCALED, *settings])

    runs = run(["optimal", *COMPARED])
    stalled, where = max(zip(pick(runs, "tc_full_fraction", "tc"), STRUCTURES))
    yield "tc", [
        ["figure", "thesis", "ours"],
        ["Transaction cache's throughput", "98.5%", throughput(runs, "tc")],
        ["Kiln's throughput", "87.8%", throughput(runs, "kiln")],
        ["SP's throughput", "31.6%", throughput(runs, "sp")],
        ["Most time stalled on a full FIFO", "0.67% (sps)", f"{stalled:.2%} ({where})"],
        ["NVM read latency with the transaction cache", "1.48×",
         times(ratio(runs, "nvm_read_latency_ns", "tc", "optimal"))],
        ["NVM read latency with Kiln", "1.22×",
         times(ratio(runs, "nvm_read_latency_ns", "kiln", "optimal"))],
    ]

    rows = [["workload", "instructions", "stores", "LLC misses", *COMPARED],
            *(workload_row(name, runs, name) for name in STRUCTURES)]
    for name in AT_FULL_LENGTH:
        full = sim.run("transaction-cache", workloads([name]), ["optimal", "tc"], FULL)
        rows.append(workload_row(f"{name}, full size and length", full, name))
    yield "tc-workloads", rows

    rows = [["change", *COMPARED, "read latency with tc", "with kiln"]]
    waiting = ["core.window=0", "core.store_buffer=1"]
    for label, settings in [
            ("Cores that overlap no misses", waiting),
            ("The same, and NVM writes of 1 ns", [*waiting, "nvm.write_latency=1ns"]),
            ("A link of 6.4 GB/s", ["nvm.bandwidth=6.4GB/s"]),
            ("An eighth of the keys", sized(KEYS // SCALE // 8)),
            ("A 16th of the keys", sized(KEYS // SCALE // 16)),
            ("No warm-up and a 16th of the length, so that most operations insert",
             ["workload.warm_up=0", f"workload.instructions={INSTRUCTIONS // SCALE // 16}"])]:
        changed = run(["optimal", *COMPARED], settings)
        rows.append([label, *(throughput(changed, scheme) for scheme in COMPARED),
                     *(times(ratio(changed, "nvm_read_latency_ns", scheme, "optimal"))
                       for scheme in COMPARED[:2])])
    yield "tc-causes", rows

    rows = [["setting", "thesis", "ours"]]
    optimal = [one for one in runs if one["scheme"] == "optimal"]
    for published, setting in [("1.8% below 4K", "tc.size=1K"), ("0.2% below 4K", "tc.size=2K"),
                               ("as 4K", "tc.size=8K"), ("hardly changed", "tc.latency=42ns")]:
        rows.append([f"`{setting}`", published, throughput(optimal + run(["tc"], [setting]), "tc")])
    for label, published, settings in [
            ("NVM latency halved", "98.8%", ["nvm.read_latency=32.5ns", "nvm.write_latency=38.0ns"]),
            ("NVM latency doubled", "96.2%", ["nvm.read_latency=130ns", "nvm.write_latency=152ns"]),
            ("`tc.size=1K`, with NVM writes of 1 ns", "", ["tc.size=1K", "nvm.write_latency=1ns"])]:
        rows.append([label, published, throughput(run(["optimal", "tc"], settings), "tc")])
    yield "tc-sweeps", rows
