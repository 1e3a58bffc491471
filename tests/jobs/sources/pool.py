# SPDX-License-Identifier: MIT
"""A pool of processes, with its semaphores and shared memory, fed from an event loop."""

import asyncio
import concurrent.futures
import hashlib
import multiprocessing
import sys

finished = multiprocessing.Value("i", 0)


def stretch(number):
    digest = hashlib.pbkdf2_hmac("sha256", str(number).encode(), b"salt", 20_000)
    with finished.get_lock():
        finished.value += 1
    return digest.hex()


async def main():
    print("begun", file=sys.stderr, flush=True)
    loop = asyncio.get_running_loop()
    with concurrent.futures.ProcessPoolExecutor(3, multiprocessing.get_context("fork")) as pool:
        for first in range(0, 300, 6):
            tasks = [loop.run_in_executor(pool, stretch, first + i) for i in range(6)]
            print(*await asyncio.gather(*tasks), finished.value, flush=True)


asyncio.run(main())
