#!/bin/bash
# SPDX-License-Identifier: MIT
# Usage: install-deps.sh [LIST...]
# Installs whichever Debian packages are missing, of those in packages/LIST.txt or in all the lists.
set -euo pipefail
cd "$(dirname "$0")/packages"

known=(*.txt)
lists=("${@/%/.txt}")
(($# > 0)) || lists=("${known[@]}")
for list in "${lists[@]}"; do
    [[ -f $list ]] || { echo "no list is called '${list%.txt}'; there are: ${known[*]%.txt}" >&2 && exit 2; }
done

mapfile -t wanted < <(grep -hv -e '^#' -e '^$' "${lists[@]}" | sort -u)
mapfile -t missing < <(comm -23 <(printf '%s\n' "${wanted[@]}") \
    <(dpkg-query -W -f '${db:Status-Status} ${Package}\n' | sed -n 's/^installed //p' | sort -u))

if ((${#missing[@]} == 0)); then
    echo "All ${#wanted[@]} packages are installed."
    exit 0
fi

as_root=()
((EUID == 0)) || as_root=(sudo)
echo "Installing: ${missing[*]}"
# An unreachable third-party source must not stop us; a missing package fails the install below.
"${as_root[@]}" apt-get update -qq || true
"${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "${missing[@]}"
