# SPDX-License-Identifier: MIT
"""Records traces of real programs, on inputs made from a fixed seed."""

import contextlib
import fcntl
import os
import random
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import IO, Any

# Lines of trace: one for each instruction and one for each access.
KEPT_LINES = 100_000_000


def text(size: int) -> str:
    """Words with Zipf's frequencies, which compress about as prose does."""
    generator = random.Random(1)
    words = ["".join(generator.choices("eeettaaooiinnsshhrdlcumwfgypbvk", k=generator.randint(2, 9)))
             for _ in range(20_000)]
    weights = [1 / rank for rank in range(1, len(words) + 1)]
    return " ".join(generator.choices(words, weights, k=size // 6))


def c_source() -> str:
    return "".join(
        f"int f{n}(int* a, int n) {{ int s = {n}; for (int i = 0; i < n; ++i) "
        f"{{ if (a[i] % {n + 2}) s += a[i] * i; else a[i] = s >> {n % 7}; }} return s; }}\n"
        for n in range(300))


SQL = """create table t(k integer primary key, v text); create index by_v on t(v);
with recursive n(i) as (select 1 union all select i + 1 from n where i < 1000000)
insert into t select i * 2654435761 % 4294967296, printf('%064d', i * 40503 % 1000003) from n;"""


def start(stack: contextlib.ExitStack, command: list[str], **options: Any) -> None:
    """A process that ends with `stack`."""
    process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, **options)
    stack.callback(process.wait)
    stack.callback(process.kill)


REDIS_LOAD = ["sh", "-c", "until [ -S redis.sock ]; do sleep 0.2; done; exec redis-benchmark "
              "-s redis.sock -t set -r 1000000 -n 1000000 -d 100 -P 32 -c 4 -q 2>&1"]


def programs() -> dict[str, tuple[list[str], int]]:
    """Name: (command, lines of start-up to pass over)."""
    cc1 = subprocess.check_output(["gcc", "-print-prog-name=cc1"], text=True).strip()
    return {
        "gzip": (["gzip", "-c", "words.txt"], 2_000_000),
        "bzip2": (["bzip2", "-3", "-c", "words.txt"], 2_000_000),
        "xz": (["xz", "-3", "-T1", "-c", "words.txt"], 5_000_000),
        "sqlite3": (["sqlite3", ":memory:", SQL], 5_000_000),
        "redis": (["redis-server", "--port", "0", "--unixsocket", "redis.sock", "--save", ""],
                  25_000_000),
        "cc1": ([cc1, "-quiet", "-O2", "source.c", "-o", os.devnull], 25_000_000),
    }


def build_tracer(folder: Path) -> Path:
    def valgrind(option: str) -> str:
        return subprocess.check_output(["pkg-config", option, "valgrind"], text=True).strip()

    arch, system = valgrind("--variable=arch"), valgrind("--variable=os")
    tracer = folder / "tracer"
    subprocess.check_call([
        "gcc", "-O2", "-fno-builtin", "-fno-stack-protector", "-static", "-nostdlib", "-u", "_start",
        f"-DVGA_{arch}", f"-DVGO_{system}", f"-DVGP_{arch}_{system}", *valgrind("--cflags").split(),
        f"-Wl,-Ttext-segment={valgrind('--variable=valt_load_address')}",
        Path(__file__).with_name("tracer.c"), *valgrind("--libs").split(), "-o", tracer])
    return tracer


def copy_lines(pipe: int, out: IO[bytes], skipped: int) -> None:
    """Copies KEPT_LINES whole lines, or a few more, from about `skipped` lines in."""
    fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, 1 << 20)
    seen, rest = 0, b""
    while seen < skipped + KEPT_LINES:
        time.sleep(0.002)  # Valgrind writes 512 bytes at a time, so let them gather
        chunk = os.read(pipe, 1 << 20)
        if not chunk:
            sys.exit(f"the program ended after only {seen} lines of trace")
        lines, newline, rest = (rest + chunk).rpartition(b"\n")
        if seen >= skipped:
            out.write(lines + newline)
        seen += chunk.count(b"\n")


def record(tracer: Path, name: str, command: list[str], skipped: int, target: Path) -> None:
    print(f"tracing {name}", file=sys.stderr)
    partial = target.with_suffix(".partial")
    with tempfile.TemporaryDirectory() as scratch, contextlib.ExitStack() as stack:
        Path(scratch, "words.txt").write_text(text(4 << 20))
        Path(scratch, "source.c").write_text(c_source())
        reading, writing = os.pipe()
        stack.callback(os.close, reading)
        start(stack, [str(tracer), "--tool=tracer", "--vgdb=no", f"--log-fd={writing}", *command],
              cwd=scratch, pass_fds=[writing],
              env={**os.environ, "VALGRIND_LAUNCHER": shutil.which("valgrind")})
        os.close(writing)
        if name == "redis":
            start(stack, REDIS_LOAD, cwd=scratch)
        with subprocess.Popen(["zstd", "-q", "-1", "-f", "-o", partial], stdin=subprocess.PIPE) as packer:
            copy_lines(reading, packer.stdin, skipped)
        if packer.returncode != 0:
            sys.exit(f"cannot write {partial}")
    partial.rename(target)


def traces(folder: Path) -> list[Path]:
    """The path of each program's trace. Those that `folder` lacks are recorded."""
    folder.mkdir(parents=True, exist_ok=True)
    missing = {name: how for name, how in programs().items() if not (folder / name).exists()}
    for name, (command, _) in missing.items():
        for tool in ["valgrind", "zstd", command[0]] + ["redis-benchmark"] * (name == "redis"):
            if shutil.which(tool) is None:
                sys.exit(f"tracing {name} needs {tool}; on Debian, install "
                         "valgrind zstd bzip2 xz-utils sqlite3 redis-server")
    for name, (command, skipped) in missing.items():
        record(build_tracer(folder), name, command, skipped, folder / name)
    return [folder / name for name in programs()]
