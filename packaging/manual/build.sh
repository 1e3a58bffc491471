#!/bin/bash
# SPDX-License-Identifier: MIT
# Usage: build.sh PROGRAMS OUTPUT
# Makes the man pages and the bash completion from the programs' own --help, so that they cannot drift.
set -euo pipefail
shopt -s inherit_errexit
here=$(dirname "$0")
source=$here/../..
programs=$1
output=$2

# Prints the table of read-help.awk for a command, and for each that is under it.
describe() {
    local table name
    table=$("$programs/$1" "${@:2}" --help | awk -v command="$*" -f "$here/read-help.awk")
    echo "$table"
    while read -r name; do
        describe "$@" "$name"
    done < <(awk -F'\t' '$2 == "subcommand" { print $3 }' <<<"$table")
}

# fill TEMPLATE: with the standard input in place of its line @GENERATED@.
fill() { sed -e "s/@VERSION@/$version/" -e '/^@GENERATED@$/{r /dev/stdin' -e 'd}' "$1"; }

mkdir -p "$output"
version=$("$programs/pecos" --version)
pecos=$(describe pecos)
pecosd=$(describe pecosd)

awk -F'\t' -f "$here/to-man.awk" <<<"$pecos" | fill "$source/docs/man/pecos.1.in" >"$output/pecos.1"
awk -F'\t' -f "$here/to-man.awk" <<<"$pecosd" | fill "$source/docs/man/pecosd.8.in" >"$output/pecosd.8"
sed 's/\\/\\e/g; s/-/\\-/g; s/^/\\\&/' "$source/configs/pecosd.toml" |
    fill "$source/docs/man/pecosd.toml.5.in" >"$output/pecosd.toml.5"
awk -F'\t' -f "$here/to-completion.awk" <<<"$pecos"$'\n'"$pecosd" |
    fill "$here/completion.bash.in" >"$output/pecos.bash"
