#!/bin/bash
# SPDX-License-Identifier: MIT
# Usage: exports.sh LIBRARY
# Prints what the library exports, as exports.txt has it. A line may be added there, but never removed.
set -euo pipefail

nm --dynamic --demangle --defined-only "$1" | awk '$2 != "A"' | cut -d' ' -f3- | LC_ALL=C sort -u
