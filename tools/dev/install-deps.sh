#!/bin/bash
# Installs whichever of the Debian packages listed in packages/*.txt are missing.
set -euo pipefail

mapfile -t wanted < <(grep -hv -e '^#' -e '^$' "$(dirname "$0")"/packages/*.txt | sort -u)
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
