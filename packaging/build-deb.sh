#!/bin/bash
# SPDX-License-Identifier: MIT
# Makes Debian packages of the build in PECOS_BUILD, and leaves them there.
set -euo pipefail
cd "$(dirname "$0")/.."
umask 022

version=$("$PECOS_BUILD/bin/pecos" --version | cut -d' ' -f2)
work=$PECOS_BUILD/deb
rm -rf "$work" "$PECOS_BUILD"/*pecos*.deb
mkdir -p "$work/source"
cp -r packaging/debian "$work/source"
cp LICENSE "$work/source/debian/copyright"
{ echo && cat LICENSES/MIT.txt; } >>"$work/source/debian/copyright"
printf '\nGPL-2.0 is in /usr/share/common-licenses/GPL-2.\n' >>"$work/source/debian/copyright"
cat >"$work/source/debian/changelog" <<END
pecos ($version) unstable; urgency=medium

  * pecos $version.

 -- $(sed -n 's/^Maintainer: //p' packaging/debian/control)  $(date -R -r "$PECOS_BUILD/bin/pecos")
END

(cd "$work/source" && env -u MAKEFLAGS -u DESTDIR dpkg-buildpackage -b --no-sign >../log 2>&1) ||
    { cat "$work/log" >&2 && exit 1; }
mv "$work"/*.deb "$PECOS_BUILD"
ls "$PECOS_BUILD"/*pecos*.deb
