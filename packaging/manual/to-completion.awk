# SPDX-License-Identifier: MIT
# The rows of read-help.awk as the entries of a bash array. completion.bash.in describes them.

function entry(key, value) { print "    ['" key "']='" value "'" }

$2 == "usage" { commands[++count] = $1 }
$2 == "subcommand" || $2 == "argument" { lists[$1, $2] = lists[$1, $2] " " $3 }
$2 == "option" {
    for (i = split($3, names, ","); i > 0; --i) {
        lists[$1, $2] = lists[$1, $2] " " names[i]
        if ($4 != "")
            entry($1 " " names[i], $4)
    }
}

END {
    for (i = 1; i <= count; ++i) {
        entry(commands[i] ":subcommands", lists[commands[i], "subcommand"])
        entry(commands[i] ":options", lists[commands[i], "option"])
        entry(commands[i] ":arguments", lists[commands[i], "argument"])
    }
}
