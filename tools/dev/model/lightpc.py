# SPDX-License-Identifier: MIT
"""LightPC's experiments."""

from collections.abc import Callable, Sequence
from statistics import mean

from runs import (Rows, Runs, Simulator, Tables, names, pick, quotient, ratio, spread, times,
                  workloads)

SCHEMES = ["legacypc", "lightpc", "lightpc-b"]
STREAM = workloads(["stream-copy", "stream-scale", "stream-add", "stream-triad"])


def slowdown(runs: Runs) -> str:
    return times(ratio(runs, "time_ns", "lightpc", "legacypc"))


def baseline_time(runs: Runs) -> str:
    return times(ratio(runs, "time_ns", "lightpc-b", "lightpc"))


def baseline_reads(runs: Runs) -> str:
    return times(ratio(runs, "nvm_read_latency_ns", "lightpc-b", "lightpc"))


def milliseconds(value: float) -> str:
    return f"{value:.1f} ms"


def memory_tables(sim: Simulator) -> Tables:
    def eight_cores(settings: Sequence[str] = ()) -> Runs:
        return sim.run("lightpc", sim.mix("5M"), SCHEMES, settings)

    def bandwidth(settings: Sequence[str] = ()) -> str:
        runs = sim.run("lightpc", STREAM, SCHEMES[:2], ["workload.operations=20k", *settings])
        return f"{ratio(runs, 'time_ns', 'legacypc', 'lightpc'):.0%}"

    one, eight = sim.run("lightpc", sim.each("20M"), SCHEMES), eight_cores()

    def row(label: str, published: str, figure: Callable[[Runs], str]) -> list[str]:
        return [label, published, figure(one), figure(eight)]

    yield "lightpc", [
        ["figure", "paper", "ours, one core", "ours, eight"],
        row("Time against DRAM's", "1.12×", slowdown),
        row("LightPC-B's time against LightPC's", "2.8×", baseline_time),
        row("LightPC-B's read latency against LightPC's", "9× (7× to 14.8×)", baseline_reads),
        ["STREAM's bandwidth against DRAM's", "78%", "", bandwidth()],
        row("Energy saved, with the paper's 5.3 W and 18.9 W as **inputs**", "69%",
            lambda runs: f"{1 - ratio(runs, 'energy_mj', 'lightpc', 'legacypc'):.0%}"),
        ["Stop, of which 10.5 ms are **inputs**", "8.6 to 12.8 ms",
         *(spread(pick(runs, "stop_ms", "lightpc"), milliseconds) for runs in (one, eight))],
    ]
    yield "lightpc-programs", [
        ["program, on one core", "instructions per write-back", *SCHEMES[1:]],
        *([name, f"{quotient(one, 'instructions', 'nvm_write_backs', 'lightpc', name):.0f}",
           *(times(ratio(one, "time_ns", scheme, "legacypc", name=name)) for scheme in SCHEMES[1:])]
          for name in names(one))]

    rows = [["setting", "time against DRAM's", "LightPC-B's time", "its read latency", "STREAM"]]
    for setting in ["core.frequency=1.6GHz", "ocpmem.head_of_line=false", "nvm.write_latency=330ns",
                    "nvm.write_latency=440ns", "ocpmem.rebuild_reads=false",
                    "ocpmem.layout=dram-like"]:
        runs = eight_cores([setting])
        rows.append([f"`{setting}`", slowdown(runs), baseline_time(runs), baseline_reads(runs),
                     bandwidth([setting])])
    yield "lightpc-sweeps", rows


def checkpoint_rows(sim: Simulator) -> Rows:
    each = sim.each("5M")
    runs = sim.run("lightpc", each, ["lightpc", "syspc", "s-checkpc", "a-checkpc"])
    short = sim.run("lightpc", each, ["lightpc", "a-checkpc"],
                    sweeps=["checkpoint.function_length=100,30"])
    often = sim.run("lightpc", each, ["lightpc", "s-checkpc"],
                    sweeps=["checkpoint.period=1ms,100us"])
    # Swaps all over an array touch every page of it.
    large = sim.run("lightpc", workloads(["sps"]), ["syspc"], ["cores=1", "workload.keys=32M"])

    def dump(runs: Runs) -> str:
        return "{} for {:.1f} MB".format(milliseconds(mean(pick(runs, "dump_ms", "syspc"))),
                                         mean(pick(runs, "dump_bytes", "syspc")) / 1e6)

    def cost(runs: Runs, scheme: str, **which: str) -> str:
        return times(ratio(runs, "time_ns", scheme, "lightpc", **which))

    # No trace lasts until the first dump, so one is added to each second.
    periodic = 1 + mean(pick(runs, "dump_ms", "s-checkpc")) / 1000
    return [
        ["figure", "paper", "ours", "with one thing changed"],
        ["SysPC's dump", "172 hold-up times, for the whole system", dump(runs),
         dump(large) + " of `sps`"],
        ["S-CheckPC's time against LightPC's", "2.4×",
         times(periodic * ratio(runs, "time_ns", "s-checkpc", "lightpc")) + ", with a dump a second",
         f"{cost(often, 's-checkpc', at='1ms')} every 1 ms, "
         f"{cost(often, 's-checkpc', at='100us')} every 0.1 ms"],
        ["A-CheckPC's time against LightPC's", "8.8×",
         cost(runs, "a-checkpc") + ", with functions of 1,000 instructions",
         f"{cost(short, 'a-checkpc', at='100')} with 100, {cost(short, 'a-checkpc', at='30')} with 30"],
    ]


def stop_rows(sim: Simulator) -> Rows:
    machines = [(32, "512K"), (64, "40M")]

    def row(label: str, settings_for: Callable[[int], list[str]]) -> list[str]:
        stops = [sim.run("lightpc", ["--stop-time"], settings=[
            f"stop.cores={cores}", f"stop.dirty={dirty}", *settings_for(cores)])[0]
            for cores, dirty in machines]
        return [label, *(f"{milliseconds(stop['stop_ms'])} (flush {stop['flush_ms']:.1f})"
                         for stop in stops)]

    return [
        ["Stop", "32 cores, 16 KB each", "64 cores, 40 MB"],
        ["Paper", "within 16 ms", "within 55 ms"],
        row("Ours", lambda cores: []),
        row("Taking all cores offline lasts as long as for eight",
            lambda cores: [f"stop.core_time={656 * 8 // cores}us"]),
        row("A write queue for each DIMM (`nvm.write_queue=384`)",
            lambda cores: ["nvm.write_queue=384"]),
    ]


def tables(sim: Simulator) -> Tables:
    yield from memory_tables(sim)
    yield "checkpoints", checkpoint_rows(sim)
    yield "stop", stop_rows(sim)
