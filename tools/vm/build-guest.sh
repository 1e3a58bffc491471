#!/bin/bash
# SPDX-License-Identifier: MIT
# Assembles build/vm: for each kernel its image and an initramfs with this build, the Debian root,
# and an archive of tools.
set -euo pipefail
shopt -s inherit_errexit
cd "$(dirname "$0")/../.."
. tools/dev/kernels.sh
. tools/vm/fetch-guest.sh

out=$PECOS_BUILD/vm
tree=$out/tree
product=$tree/product

add_libraries() {
    ldd "$@" 2>/dev/null | awk '$2 == "=>" { print $3 }' | sort -u |
        xargs cp -L -t "$tree/usr/lib/x86_64-linux-gnu"
    cp -L /lib64/ld-linux-x86-64.so.2 "$tree/usr/lib64"
}

add_units() {
    local units=$product/usr/lib/systemd/system unit
    mkdir -p "$units"/{multi-user.target.wants,serial-getty@ttyS0.service.d}
    cp configs/systemd/* $guest/*.service "$units"
    cp $guest/autologin.conf "$units/serial-getty@ttyS0.service.d"
    ln -s /dev/null "$units/ndctl-monitor.service"
    for unit in pecosd pecos-agent; do
        ln -s "../$unit.service" "$units/multi-user.target.wants/"
    done
}

# /product goes onto the Debian root too. The rest is for the initramfs alone.
fill_tree() {
    rm -rf "$tree"
    mkdir -p "$tree"/{busybox,dev,etc,proc,root,run,sys,tmp,usr/{bin,lib/x86_64-linux-gnu,lib64}} \
        "$product/usr/bin"
    chmod 1777 "$tree/tmp"
    ln -s usr/bin usr/lib usr/lib64 "$tree"
    cp /bin/busybox "$tree/busybox"
    ln -s busybox "$tree/busybox/sh"
    ln -s /busybox/busybox "$tree/usr/bin/sh"
    cp /usr/bin/ndctl "$tree/usr/bin"
    install $guest/init.sh "$tree/init"
    printf '%s\n' root:x:0:0::/root:/bin/sh alice:x:1001:1001::/tmp:/bin/sh bob:x:1002:1002::/tmp:/bin/sh >"$tree/etc/passwd"
    printf '%s\n' root:x:0: pecos:x:900:alice alice:x:1001: bob:x:1002: >"$tree/etc/group"

    install -s "$PECOS_BUILD"/bin/{pecos,pecosd} "$PECOS_BUILD"/guest/* "$product/usr/bin"
    add_libraries "$product"/usr/bin/* /usr/bin/ndctl
    install $guest/ensure-dax.sh "$product/usr/bin/ensure-dax"
    install $guest/first-boot.sh "$product/usr/bin/first-boot"
    install /bin/busybox "$product/usr/bin"
    add_units
}

# The module that plays a power supply, a refusing driver and a stuck task. Prints its path.
build_faults() {
    local folder=$PECOS_BUILD/kmod-faults/$1
    mkdir -p "$folder"
    rsync -a tests/sng/faults/ "$folder"
    MAKEFLAGS='' make -s -C "/usr/src/linux-headers-$2" M="$folder" CONFIG_DEBUG_INFO_BTF_MODULES= modules >&2
    echo "$folder/pecos-faults.ko"
}

pack_kernel() {
    local series=$1 release kernel modules faults
    release=$(kernel_release "$series")
    kernel=$(kernel_folder "$release")
    modules=$product/usr/lib/modules/$release

    rm -rf "$product/usr/lib/modules"
    mkdir -p "$modules" "$out/$series"
    cp "$kernel"/modules/* "$modules"
    strip -g -o "$modules/pecos.ko" "$PECOS_BUILD/kmod/$series/pecos.ko"
    strip -g -o "$product/usr/lib/pecos-shadow.ko" "$PECOS_BUILD/kmod-shadow/$series/pecos.ko"
    faults=$(build_faults "$series" "$release")
    strip -g -o "$modules/pecos-faults.ko" "$faults"
    depmod -b "$product/usr" "$release"

    ln -sf "$kernel/vmlinux" "$kernel/vmlinuz" "$out/$series"
    (cd "$tree" && find . | cpio --quiet -o -H newc -R 0:0) >"$out/$series/initramfs.new"
    mv "$out/$series/initramfs.new" "$out/$series/initramfs"
}

# Kept out of the initramfs, which every boot must unpack.
pack_tools() {
    rm -rf "$tree"
    mkdir -p "$tree"/usr/{bin,lib/x86_64-linux-gnu,lib64}
    cp -L /usr/bin/{git,make,sqlite3} "$tree/usr/bin"
    add_libraries "$tree"/usr/bin/*
    tar -cf "$out/tools.tar.new" -C "$tree" --owner=0 --group=0 usr
    mv "$out/tools.tar.new" "$out/tools.tar"
}

umask 022
fill_tree
for series in "${kernel_series[@]}"; do
    pack_kernel "$series"
done
pack_tools
root=$(root_folder $guest/packages.txt)
ln -sf "$root/root.img" "$PECOS_BUILD/pecos-go.rom" "$out"
rm -rf "$tree"
