#!/bin/sh
# SPDX-License-Identifier: MIT
# Usage: workload.sh KIND prepare|run|result SEED [ROUNDS]
# A job for power cuts, in the working folder. It runs for ROUNDS, or else until /run/stop exists, and
# says how far it came. A round that is played twice, or not at all, changes the result.
set -eu
kind=$1 verb=$2 seed=$3 rounds=${4:-1000000000}
stop=/run/stop
[ $# = 3 ] || stop=
umask 022
export LC_ALL=C HOME=/nonexistent GIT_CONFIG_NOSYSTEM=1
export GIT_AUTHOR_NAME=job GIT_AUTHOR_EMAIL=job@invalid GIT_AUTHOR_DATE='1700000000 +0000'
export GIT_COMMITTER_NAME=job GIT_COMMITTER_EMAIL=job@invalid GIT_COMMITTER_DATE='1700000000 +0000'
unset MAKEFLAGS MAKELEVEL GIT_DIR GIT_INDEX_FILE GIT_WORK_TREE

player_prepare() { file-player play tree "1$seed" 60; }
player_result() { file-player describe tree; }

sql() { sqlite3 -bail db "$@"; }

# Both journal modes are kinds of their own.
sqlite_prepare() {
    sql "PRAGMA journal_mode = ${kind#sqlite-};
         CREATE TABLE t(id INTEGER PRIMARY KEY, n, text); CREATE INDEX by_n ON t(n);
         INSERT INTO t SELECT value, value * $seed % 9973, printf('%.*c', value % 900, 'x')
         FROM generate_series(1, 1000);"
}

sqlite_round() {
    script="PRAGMA synchronous = $(($1 % 3)); PRAGMA wal_autocheckpoint = 60;"
    for part in 1 2 3 4 5 6; do
        at=$((($1 * 6 + part + seed) % 97))
        script="$script BEGIN;
            UPDATE t SET n = (n * 31 + $1) % 9973 WHERE id % 97 = $at;
            DELETE FROM t WHERE id = (SELECT id FROM t ORDER BY n, id LIMIT 1 OFFSET $at);
            INSERT INTO t(n, text) VALUES ($at, printf('%.*c', $at * 90, 'y'));
            COMMIT;"
    done
    [ $(($1 % 4)) != 2 ] || script="$script PRAGMA temp_store = memory; VACUUM;"
    sql "$script" >/dev/null
}

sqlite_result() {
    [ "$(sql 'PRAGMA integrity_check')" = ok ] || { sql 'PRAGMA integrity_check' && exit 3; }
    sql 'PRAGMA journal_mode' .sha3sum
    ls -A
}

git_prepare() {
    git init -q --template= -b main .
    git config maintenance.auto false
    git config pack.threads 1
}

git_round() {
    mkdir -p "folder$(($1 % 3))"
    echo "$seed $1" >>"folder$(($1 % 3))/file$(($1 % 5))"
    [ $(($1 % 4)) != 3 ] || rm -r "folder$((($1 + 1) % 3))"
    git add -A
    git commit -q -m "round $1"
    [ $(($1 % 3)) != 1 ] || { git repack -adnq && git pack-refs --all; }
}

git_result() {
    git fsck --strict --full --no-progress
    git rev-parse HEAD
    git status --porcelain
    md5sum .git/logs/HEAD
    find .git -name '*.lock' -o -name '*tmp*'
}

# Each recipe counts its runs, so that a wrong mtime shows whichever way it is wrong.
make_prepare() {
    for part in 0 1 2 3; do seq "$part" 500 >"$part.in"; done
    # shellcheck disable=SC2016
    printf '%s\n' 'all: $(patsubst %.in,%.out,$(sort $(wildcard *.in)))' \
        '	cat $^ >$@; echo >>$@.runs' '%.out: %.in' \
        '	touch $@; sort -r $< >$@.tmp; mv $@.tmp $@; echo >>$@.runs' >Makefile
    make -s
}

make_round() {
    # Timestamps are as coarse as the kernel's tick.
    sleep 0.03
    for part in 0 1 3; do echo "$seed $1" >>"$((($1 + part) % 4)).in"; done
    make -s -j2
}

make_result() {
    make -q
    md5sum -- *
}

# Unlike any status of pecos's own.
trap '[ $? = 0 ] || exit 3' EXIT
if [ "$verb" != run ]; then
    "${kind%-*}_$verb"
elif [ "$kind" = player ]; then
    exec file-player play tree "$seed" "$rounds" "$stop"
else
    round=0
    while [ "$round" -lt "$rounds" ]; do
        echo "round $round"
        "${kind%-*}_round" "$round"
        round=$((round + 1))
        [ ! -e "$stop" ] || break
    done
    echo "ended after $round"
fi
