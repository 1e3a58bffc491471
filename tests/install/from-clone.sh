#!/bin/bash
# SPDX-License-Identifier: MIT
# Clones HEAD, installs it under a scratch prefix, deletes the clone, and uses what is left.
set -uo pipefail
cd "$(dirname "$0")/../.." || exit
source=$PWD
unset MAKEFLAGS DESTDIR PECOS_POOL

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
chmod 755 "$work"
prefix=$work/prefix
mkdir -m 777 "$work/home"

# Runs the standard input as an ordinary user, who knows only the prefix and cannot open our log.
as_user() {
    local drop=()
    ((EUID != 0)) || drop=(setpriv --reuid=65534 --regid=65534 --clear-groups)
    "${drop[@]}" env -i -C "$work/home" HOME="$work/home" PATH="$prefix/bin:/usr/bin:/bin" \
        PECOS_SOCKET="$work/no-daemon" PKG_CONFIG_PATH="$prefix/lib/pkgconfig" \
        CMAKE_PREFIX_PATH="$prefix" bash -ex -c "$(cat)" </dev/null 2>&1 | cat
}

# The README's example is a fragment. Each run of this program moves one more coin.
write_example() {
    cat <<'END'
#include <cstdio>
#include <pecos/pecos.hpp>
struct Bank { long balance[2]; };
int main() {
    const int from = 0, to = 1, amount = 1;
END
    "$source/tests/install/doc-block.sh" "$source/README.md" pecos cpp
    printf '%s\n' '    std::printf("%ld\n", bank.balance[to]);' '}'
}

write_project() {
    mkdir "$1"
    write_example >"$1/app.cpp"
    printf '%s\n' 'cmake_minimum_required(VERSION 3.25)' 'project(app CXX)' \
        'add_executable(app app.cpp)' "$2" >"$1/CMakeLists.txt"
}

installs_from_a_clone() {
    git clone -q "file://$source" "$work/clone"
    make -C "$work/clone" install PREFIX="$prefix" CMAKE_FLAGS=-DCMAKE_DISABLE_FIND_PACKAGE_GTest=ON
    rm -rf "$work/clone"
    as_user <<<'pecos doctor'
}

# The token is drawn before the kill, so a job that started anew would have another.
a_job_is_killed_and_resumed() {
    as_user <<'END'
pecos run --name count -- sh -c 'cat /proc/sys/kernel/random/uuid
    for n in $(seq 100); do echo $n; sleep 0.02; done; until [ -e end ]; do sleep 0.1; done' >out &
epoch() { pecos job list --json | sed -n 's/^ *"epoch": \([0-9]*\),/\1/p'; }
until grep -qx 10 out; do kill -0 $!; sleep 0.05; done
first=$(epoch)
until (($(epoch) > first + 1)); do kill -0 $!; sleep 0.05; done
token=$(head -1 out)
kill -9 $! && ! wait $!
touch end
pecos resume count >>out
{ echo "$token" && seq 100; } | diff - out
END
}

the_example_builds_through_pkg_config() {
    write_example >"$work/app.cpp"
    as_user <<'END'
g++ -std=c++20 ../app.cpp -o app $(pkg-config --cflags --libs pecos)
[ "$(./app) $(./app)" = "1 2" ]
rm bank.pool
END
}

the_example_builds_through_cmake() {
    write_project "$work/found" 'find_package(pecos 0.1 REQUIRED)
        target_link_libraries(app PRIVATE pecos::pecos)'
    as_user <<'END'
cmake -S ../found -B build && cmake --build build
[ "$(build/app) $(build/app)" = "1 2" ]
END
}

the_example_builds_through_fetch_content() {
    write_project "$work/fetched" "$(tests/install/doc-block.sh docs/install.md 'In a CMake project' cmake)"
    cd "$work/fetched"
    cmake -B build -G Ninja -DPECOS_URL="file://$source" -DPECOS_COMMIT="$(git -C "$source" rev-parse HEAD)" \
        -DCMAKE_DISABLE_FIND_PACKAGE_{CLI11,GTest,tomlplusplus}=ON
    cmake --build build -j "${JOBS:-$(nproc)}"
    [[ "$(build/app) $(build/app)" == "1 2" ]]
}

uninstalls() {
    make uninstall PREFIX="$prefix"
    [[ -z $(find "$prefix" ! -type d) ]]
}

passed=0
failed=0
for check in installs_from_a_clone a_job_is_killed_and_resumed \
    the_example_builds_through_{pkg_config,cmake,fetch_content} uninstalls; do
    (set -e; "$check") >"$work/log" 2>&1
    status=$?
    if ((status == 0)); then
        echo "passed: ${check//_/ }"
        ((++passed))
    else
        echo "FAILED: ${check//_/ }"
        tail -n 40 "$work/log"
        ((++failed))
    fi
done
echo "$passed passed, $failed failed"
((failed == 0))
