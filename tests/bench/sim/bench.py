# SPDX-License-Identifier: MIT
"""Usage: bench.py PECOS. The simulator's speed beside cachegrind's, and its memory."""

import json
import os
import random
import subprocess
import sys
import tempfile

PECOS = os.path.abspath(sys.argv[1])
PROGRAM = ["gzip", "-c", "input"]
CACHEGRIND = ["valgrind", "--tool=cachegrind", "--cache-sim=yes", "--I1=32768,4,64",
              "--D1=32768,4,64", "--LL=2097152,8,64", "--cachegrind-out-file=counts", *PROGRAM]


def cpu_seconds(command, repeats=3):
    """The least of a few runs. The output is left in the file `out`."""
    times = []
    for _ in range(repeats):
        with open("out", "wb") as out:
            process = subprocess.Popen(command, stdout=out, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        if status != 0:
            sys.exit(f"{command} failed")
        times.append(usage.ru_utime + usage.ru_stime)
    return min(times)


def speed(what, arguments):
    seconds = cpu_seconds([PECOS, "sim", "--scheme", "picl", "--json", *arguments])
    with open("out", encoding="utf-8") as out:
        run = json.load(out)
    accesses = run["loads"] + run["stores"]
    print(f"{what:<26} {seconds:6.2f} s  {accesses / 1e6:5.1f} M accesses  "
          f"{accesses / seconds / 1e6:5.1f} M/s  ({run['llc_misses'] / accesses:.1%} miss the LLC)")
    return seconds, run


def peak_mebibytes(copies):
    """With the trace piped in `copies` times over. A child's rusage would include our own peak."""
    with subprocess.Popen([PECOS, "sim", "--trace", "-", "--set", "epoch.length=1M"],
                          stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as process:
        subprocess.run(["cat"] + ["trace"] * copies, stdout=process.stdin, check=True)
        with open(f"/proc/{process.pid}/status", encoding="utf-8") as status:
            return next(int(line.split()[1]) for line in status if "VmHWM" in line) / 1024


def main():
    generator = random.Random(1)
    with open("input", "w", encoding="utf-8") as out:
        out.write(" ".join(str(generator.randrange(5000)) for _ in range(32_000)))
    tracing = cpu_seconds(["valgrind", "--tool=lackey", "--trace-mem=yes", "--log-file=trace",
                           *PROGRAM], repeats=1)

    print("pecos sim with PiCL on one core, in CPU time")
    ours, run = speed("lackey trace of gzip", ["--trace", "trace"])
    speed("built-in rbtree", ["--workload", "rbtree", "--set", "workload.operations=200k"])
    speed("built-in sps, 80 MB", ["--workload", "sps", "--set", "workload.keys=10M",
                                  "--set", "workload.operations=1M"])
    theirs = cpu_seconds(CACHEGRIND)
    with open("counts", encoding="utf-8") as counts:
        events = [int(word) for word in counts.read().rpartition("summary:")[2].split()]
    misses = events[4] + events[7]
    print(f"cachegrind on that gzip    {theirs:6.2f} s; the simulator takes {ours / theirs:.1f} times "
          f"that, and lackey {tracing:.0f} s to make its trace")
    print(f"L1 data misses: {run['l1d_misses']} here, {misses} in cachegrind "
          f"({run['l1d_misses'] / misses - 1:+.2%})")
    print(f"peak memory: {peak_mebibytes(1):.1f} MiB for the trace, "
          f"{peak_mebibytes(10):.1f} MiB for it ten times over")


with tempfile.TemporaryDirectory() as scratch:
    os.chdir(scratch)
    main()
