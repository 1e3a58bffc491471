#!/bin/bash
# SPDX-License-Identifier: MIT
# Makes the two disks of package-test: a Debian with only what the packages say that they need, and a
# tar archive of the packages and the steps of docs/install.md.
set -euo pipefail
shopt -s inherit_errexit
cd "$(dirname "$0")/../.."
. tools/dev/kernels.sh
. tools/vm/fetch-guest.sh

out=$PECOS_BUILD/vm
files=$out/packages
rm -rf "$files"
mkdir -p "$files/build"
cp "$PECOS_BUILD"/*pecos*.deb "$files/build"

{
    for package in "$files"/build/*.deb; do dpkg-deb -f "$package" Depends; done |
        tr , '\n' | awk '$1 !~ /pecos/ { print $1 }'
    printf '%s\n' apt linux-headers-amd64 "linux-headers-$(kernel_release 6.1)" ndctl passwd systemd-sysv udev
} | sort -u >"$out/clean.txt"
root=$(root_folder "$out/clean.txt")
ln -sf "$root/root.img" "$out/clean.img"

step() { tests/install/doc-block.sh docs/install.md "$1" sh | sed 's/^sudo //' >"$files/$2.sh"; }
step 'Debian packages' install
sed -i '/^make /d' "$files/install.sh"
step 'A pool on persistent memory' pool
step 'A job that comes back by itself' job
step 'Upgrading and removing' purge
tar -cf "$out/packages.tar" -C "$files" .
rm -r "$files"
