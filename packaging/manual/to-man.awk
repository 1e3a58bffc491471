# SPDX-License-Identifier: MIT
# The rows of read-help.awk as a section of a man page.

function roff(text) {
    gsub(/\\/, "\\e", text)
    gsub(/-/, "\\-", text)
    return "\\&" text
}

$2 == "about" { about = $5 }
$2 == "usage" && $1 ~ / / {
    sub(/ \[OPTIONS\] SUBCOMMAND$/, "", $5)
    print ".SS " roff($5)
    print roff(about ".")
}
$2 == "argument" { print ".TP\n\\fI" roff($3) "\\fR\n" roff($5) }
$2 == "option" && $3 !~ /--help$/ {
    gsub(/,/, ", ", $3)
    print ".TP\n\\fB" roff($3) "\\fR" ($4 == "" ? "" : " \\fI" roff($4) "\\fR") "\n" roff($5)
}
$2 == "note" { print ".PP\n" roff($5) }
