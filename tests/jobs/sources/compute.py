# SPDX-License-Identifier: MIT
"""Usage: compute.py [ROUNDS]. Sorts, counts and hashes, with a line of output for each round."""

import hashlib
import random
import sys

print("begun", file=sys.stderr, flush=True)
generator = random.Random(1)
counts = {}
digest = hashlib.sha256()
for number in range(int(sys.argv[1]) if len(sys.argv) > 1 else 100):
    values = sorted(generator.randrange(50_000) for _ in range(15_000))
    for value in values:
        counts[value] = counts.get(value, 0) + number
    digest.update(repr([counts[value] for value in values[::10]]).encode())
    print(number, digest.hexdigest(), flush=number % 3 == 0)
