#!/bin/bash
# SPDX-License-Identifier: MIT
# Runs the test programs (those matching the regular expression $1, if given) and totals their cases.
set -uo pipefail

results=$PECOS_BUILD/test-results
rm -rf "$results"
mkdir -p "$results"

ctest --test-dir "$PECOS_BUILD" -j "$(nproc)" --output-on-failure --no-tests=error \
    --output-junit "$results/programs.junit" ${1:+-R "$1"}
status=$?

count() { cat "$results"/*.xml 2>/dev/null | grep -c -e "$1"; }
cases=$(count '<testcase ')
skipped=$(count '<testcase .*result="skipped"')
failed=$(cat "$results"/*.xml 2>/dev/null |
    awk '/<testcase /{seen=0} /<failure /{if (!seen++) n++} END{print n+0}')
passed=$((cases - skipped - failed))

# A program that died left no report, and counts as one failure.
while read -r program; do
    [[ -f $results/$program.xml ]] || failed=$((failed + 1))
done < <(sed -n 's/.*<testcase name="\([^"]*\)".*status="\(fail\|notrun\)".*/\1/p' \
    "$results/programs.junit")
((status == 0 || failed > 0)) || failed=1

if ((skipped > 0)); then
    grep -h -e '<skipped ' "$results"/*.xml | sed 's/.*message="\([^"]*\)".*/skipped: \1/; s/&#x0A;/ /g'
    echo "$passed passed, $failed failed, $skipped skipped"
else
    echo "$passed passed, $failed failed"
fi
exit $((failed > 0))
