#!/bin/bash
# SPDX-License-Identifier: MIT
# Removes what `make install` put under DESTDIR and PREFIX. Pools and changed settings stay.
set -euo pipefail

prefix=$(realpath -ms -- "${PREFIX:-/usr/local}")
root=${DESTDIR:-}$prefix
list=$root/share/pecos/installed-files
[[ -f $list ]] || { echo "pecos is not installed under $root: there is no $list" >&2 && exit 1; }

settings=$root/etc/pecos/pecosd.toml
[[ $prefix != @(/|/usr|/usr/local) ]] || settings=${DESTDIR:-}/etc/pecos/pecosd.toml
if [[ ! -L $settings ]] && cmp -s "$settings" "$root/share/pecos/pecosd.toml"; then
    rm "$settings"
    rmdir --ignore-fail-on-non-empty "${settings%/*}"
elif [[ -e $settings ]]; then
    echo "Keeping $settings, which has been changed"
fi

mapfile -t files <"$list"
cd "$root"
for file in "${files[@]}"; do
    rm -f -- "$file"
    # Only folders of our own: others may count on bin or lib, even empty.
    while file=${file%/*} && [[ /$file == */pecos* && -d $file ]]; do
        rmdir -- "$file" 2>/dev/null || break
    done
done
echo "Removed ${#files[@]} files from $root"
