#!/bin/bash
# SPDX-License-Identifier: MIT
# Usage: doc-block.sh PAGE HEADING LANGUAGE
# Prints the first block of code in that language after the heading, so that tests run what the manual says.
set -euo pipefail

awk -v heading="$2" -v fence='```'"$3" '
    inside && $0 == "```" { whole = 1; exit }
    inside { print }
    found && $0 == fence { inside = 1 }
    /^#/ && substr($0, index($0, " ") + 1) == heading { found = 1 }
    END { exit !whole }' "$1" || { echo "$1 has no block of $3 under '$2'" >&2 && exit 1; }
