#!/bin/bash
# SPDX-License-Identifier: MIT
# Usage: lint.sh [--fix] [FOLDER...]
# Checks the whole tree, or only the given folders. --fix only reformats.
set -euo pipefail
cd "$(dirname "$0")/../.."

fix=false
if [[ ${1:-} == --fix ]]; then
    fix=true
    shift
fi
folders=("$@")

# Prints the tracked and new files whose names match the regular expression $1.
sources() {
    git ls-files --cached --others --exclude-standard -- "${folders[@]}" | grep -E "$1" |
        while read -r file; do [[ ! -f $file ]] || echo "$file"; done || true
}

if $fix; then
    sources '\.(c|h|cpp|hpp)$' | xargs -r clang-format -i
    exit
fi

echo "clang-format"
sources '\.(c|h|cpp|hpp)$' | xargs -r clang-format --dry-run -Werror

echo "shellcheck"
sources '\.sh$|^\.ci/run$' | xargs -r shellcheck -x

if ((${#folders[@]} == 0)) || [[ ${folders[*]} == *kmod* ]]; then
    echo "W=1 and sparse"
    tools/dev/build-module.sh --lint
fi

# Most of its time goes into library headers. Hence one translation unit per target, and a version
# that only parses those.
echo "clang-tidy"
tidy=$PECOS_BUILD/tidy
# Huge pages for its syntax trees, which it walks at random.
export GLIBC_TUNABLES=glibc.malloc.hugetlb=1
cmake -S . -B "$tidy" -G Ninja -DCMAKE_UNITY_BUILD=ON -DCMAKE_UNITY_BUILD_BATCH_SIZE=0 >/dev/null
within=$(IFS='|' && echo "${folders[*]}")
sed -n 's/^ *"file": "\(.*\)",\?$/\1/p' "$tidy/compile_commands.json" | sort -u |
    grep -E "^($tidy|$PWD)/($within)" |
    xargs -r -d '\n' -n 1 -P "${JOBS:-$(nproc)}" clang-tidy-22 -p "$tidy" --quiet \
        --config-file=.clang-tidy --header-filter="^$PWD/" \
        --extra-arg=-Wno-unknown-warning-option --extra-arg=-Wno-deprecated-declarations 2>&1 |
    { grep -v ' warnings\? generated\.$' || true; }
