# SPDX-License-Identifier: MIT
# Counts the words of the file "input", a few times over.
use strict;
use warnings;

print STDERR "begun\n";
my %counts;
for my $round (1 .. 4) {
    open(my $input, "<", "input") or die "input: $!";
    local $/ = " ";
    $counts{$_} += $round while <$input>;
    print map { "$_$counts{$_}\n" } sort keys %counts;
}
