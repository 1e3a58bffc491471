#!/bin/bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# Usage: build.sh ROM
# Builds the Go loader as an option ROM.
set -euo pipefail
source=$(dirname "$0")
rom=$1
cc=${CC:-gcc}
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# The C library has no headers for this target. The shared ones need only static_assert of it.
echo '#define static_assert _Static_assert' >"$scratch/assert.h"
# With -m16, string instructions would use 16-bit addresses.
flags=(-m16 -march=i586 -mstringop-strategy=byte_loop -Os -Wall -Wextra -Werror '-Wa,--fatal-warnings'
    -ffreestanding -fno-pic -fno-stack-protector
    -fno-jump-tables -fno-tree-switch-conversion -fno-strict-aliasing -fcf-protection=none
    -fno-asynchronous-unwind-tables -I"$scratch" -idirafter "/usr/include/$("$cc" -dumpmachine)")
"$cc" "${flags[@]}" -D__ASSEMBLY__ -c "$source/entry.S" -o "$scratch/entry.o"
"$cc" "${flags[@]}" -c "$source/go.c" -o "$scratch/go.o"
ld -m elf_i386 -T "$source/rom.ld" --oformat binary "$scratch"/{entry,go}.o -o "$scratch/rom"

# The firmware runs only a ROM whose bytes add up to zero.
last=$(head -c -1 "$scratch/rom" | od -An -v -tu1 -w1 | awk '{ sum += $1 } END { print (256 - sum % 256) % 256 }')
{ head -c -1 "$scratch/rom" && printf '%b' "\\0$(printf %o "$last")"; } >"$rom"
