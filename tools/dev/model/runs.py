# SPDX-License-Identifier: MIT
"""Runs `pecos sim`, keeps its results, and picks figures from them."""

import hashlib
import json
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import programs

Runs = list[dict[str, Any]]
Rows = list[list[str]]
Tables = Iterator[tuple[str, Rows]]

# The simulated memory is large and read at random, so huge pages save the host much time.
HUGE_PAGES = {"GLIBC_TUNABLES": "glibc.malloc.hugetlb=1"}


class Simulator:
    def __init__(self, pecos: Path, folder: Path) -> None:
        self.pecos = pecos
        self.processors = threading.Semaphore(len(os.sched_getaffinity(0)))
        self.results = folder / "results"
        traces = programs.traces(folder)
        self.results.mkdir(exist_ok=True)
        self.version = pecos.read_bytes() + str([path.stat().st_mtime for path in traces]).encode()
        self.traces = [f"--trace={path}" for path in traces]

    def each(self, instructions: str) -> list[str]:
        """The programs one by one."""
        return ["--each", f"--instructions={instructions}", *self.traces]

    def mix(self, instructions: str) -> list[str]:
        """The programs together, on eight cores."""
        return ["--set=cores=8", f"--instructions={instructions}", *self.traces]

    def run(self, preset: str, inputs: Sequence[str], schemes: Sequence[str] = (),
            settings: Sequence[str] = (), sweeps: Sequence[str] = (),
            page: Path | None = None) -> Runs:
        """Also copies the run's HTML report to `page`, if that is given."""
        arguments = ["sim", "--json", f"--preset={preset}", *inputs]
        arguments += [f"--scheme={scheme}" for scheme in schemes]
        arguments += [f"--set={setting}" for setting in settings]
        arguments += [f"--sweep={sweep}" for sweep in sweeps]
        kept = self.results / hashlib.sha256(self.version + str(arguments).encode()).hexdigest()
        report = kept.with_suffix(".html")
        if not kept.exists():
            with self.processors:
                sys.stderr.write(" ".join(["pecos", *arguments]) + "\n")
                kept.write_bytes(subprocess.check_output(
                    [self.pecos, *arguments, f"--html={report}"], env=HUGE_PAGES | dict(os.environ)))
        if page is not None:
            page.write_bytes(report.read_bytes())
        runs = json.loads(kept.read_text())
        return runs if isinstance(runs, list) else [runs]


def together(work: Callable[[Any], Iterable[Any]], items: Sequence[Any]) -> list[Any]:
    """Works on all items at once, and joins the results in order."""
    with ThreadPoolExecutor(len(items)) as threads:
        return [one for part in threads.map(lambda item: list(work(item)), items) for one in part]


def workloads(names: Sequence[str]) -> list[str]:
    return [f"--workload={name}" for name in names]


def pick(runs: Runs, key: str, scheme: str | None = None, at: str | None = None,
         name: str | None = None) -> list[Any]:
    """The figure `key` of the runs with that scheme, swept value and input."""
    return [run[key] for run in runs
            if scheme in (None, run["scheme"]) and name in (None, run["input"])
            and (at is None or at in run["sweep"].values())]


def names(runs: Runs) -> list[str]:
    return list(dict.fromkeys(pick(runs, "input")))


def ratio(runs: Runs, key: str, scheme: str, baseline: str, **which: str) -> float:
    """The geometric mean, over the inputs, of a scheme's figure against the baseline's."""
    return (geometric_mean(pick(runs, key, scheme, **which)) /
            geometric_mean(pick(runs, key, baseline, **which)))


def quotient(runs: Runs, key: str, per: str, scheme: str, name: str | None = None) -> float:
    """One total of a scheme's divided by another."""
    return sum(pick(runs, key, scheme, name=name)) / sum(pick(runs, per, scheme, name=name))


def times(value: float) -> str:
    return f"{value:.2f}×"


def spread(values: Sequence[float], show: Callable[[float], str] = times) -> str:
    low, high = show(min(values)), show(max(values))
    return low if low == high else f"{low} to {high}"
