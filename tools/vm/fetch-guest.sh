# shellcheck shell=bash
# SPDX-License-Identifier: MIT
# The parts of the test VM that come from Debian. Each is made once, from this machine's own apt
# sources, and kept in the cache under a name that changes with its inputs.

cache=${PECOS_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/pecos}
guest=tools/vm/guest
PATH=$PATH:/usr/sbin:/sbin

fingerprint() { cat "$@" tools/vm/fetch-guest.sh | sha256sum | cut -c1-12; }

# cached NAME COMMAND...: has COMMAND fill an empty folder, unless it has before. Prints the folder.
cached() {
    local folder=$cache/$1 scratch
    shift
    mkdir -p "$cache"
    (
        flock 9
        [[ ! -d $folder ]] || exit 0
        scratch=$(mktemp -d "$folder.XXXXXX")
        trap 'rm -rf "$scratch"' EXIT
        chmod 755 "$scratch"
        "$@" "$scratch" >&2
        mv "$scratch" "$folder"
    ) 9>"$cache/lock"
    echo "$folder"
}

# QEMU boots the bare ELF image through PVH, and so spares the emulated CPU the decompression.
unpack_kernel() {
    local image=$1 setup_sectors offset length
    setup_sectors=$(od -An -tu1 -j $((0x1f1)) -N1 "$image")
    read -r offset length < <(od -An -tu4 -j $((0x248)) -N8 "$image")
    # The payload ends in four bytes that give its unpacked size.
    dd if="$image" iflag=skip_bytes,count_bytes skip=$(((setup_sectors + 1) * 512 + offset)) \
        count=$((length - 4)) bs=1M status=none | zstd -dc
}

fetch_kernel() {
    local release=$1 folder=$2 module
    echo "Fetching Linux $release for the test VM"
    (cd "$folder" && { apt-get -qq download "linux-image-$release" ||
        apt-get -qq download "linux-image-$release-unsigned"; } 2>&1 | { grep -v unsandboxed || true; })
    dpkg-deb -x "$folder"/linux-image-*.deb "$folder/all"
    [[ -d $folder/all/lib ]] || ln -s usr/lib "$folder/all/lib"
    unpack_kernel "$folder/all/boot/vmlinuz-$release" >"$folder/vmlinux"
    cp "$folder/all/boot/vmlinuz-$release" "$folder/vmlinuz"

    depmod -b "$folder/all" "$release"
    mkdir "$folder/modules"
    cp "$folder/all/lib/modules/$release"/modules.{order,builtin,builtin.modinfo} "$folder/modules"
    xargs modprobe -C /dev/null -d "$folder/all" -S "$release" --show-depends -a <$guest/modules.txt |
        awk '$1 == "insmod" { print $2 }' | sort -u | while read -r module; do
        zstd -dcf "$module" >"$folder/modules/$(basename "${module%.ko*}").ko"
    done
    rm -r "$folder/all" "$folder"/*.deb
}

debian_sources() {
    # shellcheck disable=SC2016
    apt-get indextargets --format 'deb $(REPO_URI) $(RELEASE) $(COMPONENT)' \
        'Origin: Debian' 'Identifier: Packages' 'Component: main' | sort -u
}

# fetch_root PACKAGE,... FOLDER
fetch_root() {
    local packages=$1 folder=$2
    echo "Building the test VM's Debian root"
    debian_sources >"$folder/sources.list"
    [[ -s $folder/sources.list ]] || { echo "apt lists no Debian source; run: apt-get update" && return 1; }
    apt-config dump | { grep -i '^Acquire::.*\(proxy\|Check-Valid-Until\)' || true; } >"$folder/apt.conf"
    # shellcheck disable=SC2016
    mmdebstrap --quiet --variant=essential --include="$packages" \
        --aptopt="$folder/apt.conf" --dpkgopt='path-exclude=/usr/share/doc/*' \
        --dpkgopt='path-exclude=/usr/share/man/*' --dpkgopt='path-exclude=/usr/share/locale/*' \
        --customize-hook='echo pecos-vm >"$1/etc/hostname"' \
        --customize-hook='rm -f "$1"/etc/systemd/system/multi-user.target.wants/redis-server.service' \
        bookworm "$folder/root.tar" "$folder/sources.list"
    mkdir "$folder/root"
    # shellcheck disable=SC2016
    fakeroot sh -ec 'tar -xf "$1/root.tar" -C "$1/root"; mke2fs -q -t ext4 -d "$1/root" "$1/root.img" 2G' - "$folder"
    rm -rf "$folder"/{root,root.tar,sources.list,apt.conf}
}

kernel_folder() { cached "linux-$1-$(fingerprint $guest/modules.txt)" fetch_kernel "$1"; }
# root_folder LIST: of a Debian with the packages that the file LIST names.
root_folder() { cached "root-$(fingerprint "$1")" fetch_root "$(paste -sd, "$1")"; }
