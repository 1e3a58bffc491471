#!/bin/bash
# SPDX-License-Identifier: MIT
# Usage: build-module.sh [--lint | --shadow]
# Builds build/kmod/SERIES/pecos.ko for each kernel. --lint adds W=1 and sparse; --shadow makes the
# test build of tests/vm/shadow. Each goes into a folder of its own.
set -euo pipefail
cd "$(dirname "$0")/../.."
. tools/dev/kernels.sh

variant=${1:-}
flags=()
[[ $variant != --lint ]] || flags=(W=1 C=2 CF=-Wsparse-error)

for series in "${kernel_series[@]}"; do
    release=$(kernel_release "$series")
    # Kbuild of these versions writes its objects beside the source, so it gets a copy.
    folder=$PECOS_BUILD/kmod${variant#-}/$series
    mkdir -p "$folder"
    rsync -a kmod/ "$folder"
    [[ $variant != --shadow ]] || rsync -aL tests/vm/shadow "$folder"
    # Split BTF needs the kernel's vmlinux, which the headers lack.
    MAKEFLAGS='' make -s -j "${JOBS:-$(nproc)}" -C "/usr/src/linux-headers-$release" M="$folder" \
        CONFIG_DEBUG_INFO_BTF_MODULES= "${flags[@]}" modules
done
