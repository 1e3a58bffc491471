#!/busybox/sh
# SPDX-License-Identifier: MIT
# shellcheck shell=dash
# PID 1 of the test VM. With pecos_guest=systemd on the kernel's command line it installs this build
# on the Debian root and hands over to systemd. With pecos_guest=clean that root gets only the agent
# and Debian's own modules. Otherwise it stays in the initramfs, to which pecos_tools=1 adds the
# archive on the last disk.
set -e
export PATH=/usr/bin:/busybox
/busybox/busybox --install -s /busybox
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs devtmpfs /dev
cp -al /product/. /
modprobe -a virtio_pci virtio_console

if [ "${pecos_guest:-}" = clean ]; then
    find /product -type f -o -type l | grep -v -e /pecos-agent -e /usr/lib/modules/ | xargs rm
    rm /product/usr/lib/modules/*/pecos*.ko
fi
if [ -n "${pecos_guest:-}" ]; then
    modprobe -a virtio_blk crc32c_generic ext4
    until [ -b /dev/vda ]; do sleep 0.05; done
    mount -t ext4 /dev/vda /root
    if [ ! -e /root/etc/pecos-installed ]; then
        cp -af /product/. /root/
        if [ "$pecos_guest" = clean ]; then
            chroot /root /sbin/depmod
        else
            cp -an /usr/lib/x86_64-linux-gnu/* /root/usr/lib/x86_64-linux-gnu/
        fi
        sync
        touch /root/etc/pecos-installed
    fi
    umount /proc /sys /dev
    exec switch_root /root /sbin/init
fi

mkdir /dev/shm
mount -t tmpfs -o size=100% tmpfs /dev/shm
modprobe -a nfit nd_pmem dax_pmem device_dax
ensure-dax
if [ -n "${pecos_tools:-}" ]; then
    modprobe -a virtio_blk crc32c_generic ext4 xfs unix_diag
    for disk in /dev/vd?; do :; done
    tar -xf "$disk" -C /
fi
if [ -n "${pecos_shell:-}" ]; then
    setsid cttyhack sh || true
    poweroff -f
fi
exec pecos-agent
