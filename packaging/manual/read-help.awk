# SPDX-License-Identifier: MIT
# Turns one command's --help, as CLI11 lays it out, into rows of five columns with tabs between:
# the command; about, usage, argument, option, subcommand or note; names; the kind of value; text.

function flush() {
    if (kind != "")
        print command "\t" kind "\t" names "\t" value "\t" text
    kind = names = value = text = ""
}

/^$/ { flush(); section = ""; next }
/^Usage: / { flush(); kind = "usage"; text = substr($0, 8); has_usage = 1; next }
/^[A-Z][A-Za-z ]*:$/ { flush(); section = $0; next }

section == "" || !/^  / {
    if (kind == "")
        kind = has_usage ? "note" : "about"
    text = text (text == "" ? "" : " ") $0
    next
}

# An entry's text starts in column 31: on a line of its own, if its left part reaches that far.
/^   / {
    sub(/^ +/, "")
    text = (may_overflow ? "" : text " ") $0
    may_overflow = 0
    next
}

{
    flush()
    may_overflow = substr($0, 29, 2) != "  "
    text = substr($0, 31)
    split(may_overflow && substr($0, 30, 1) != " " ? $0 : substr($0, 1, 30), words, " ")
    names = words[1]
    kind = section == "Positionals:" ? "argument" : names ~ /^-/ ? "option" : "subcommand"
    if (kind == "option" && words[2] !~ /^(REQUIRED|Excludes:|Needs:|\.\.\.)$/)
        value = words[2]
}

END {
    flush()
    if (!has_usage) {
        print "cannot read the help of " command >"/dev/stderr"
        exit 1
    }
}
