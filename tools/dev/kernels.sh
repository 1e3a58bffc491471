# shellcheck shell=bash
# SPDX-License-Identifier: MIT
# The Debian kernels that the module is built for and tested on.

# shellcheck disable=SC2034
kernel_series=(6.1 6.12)

# Prints the ABI name of a series, such as 6.1.0-37-amd64. It changes with Debian's updates.
kernel_release() {
    local package=linux-headers-$1-amd64
    [[ $1 != 6.1 ]] || package=linux-headers-amd64
    dpkg-query -W -f '${Depends}\n' "$package" 2>/dev/null |
        grep -oP '^linux-headers-\K[^ ,]+' ||
        { echo "$package is not installed; run: make deps" >&2 && return 1; }
}
