#!/bin/sh
# SPDX-License-Identifier: MIT
# What an administrator does once: make the namespace and the pool, and tell pecosd where they are.
set -e
ensure-dax
pecos pool create /dev/dax?.?
uuid=$(ndctl list | sed -n 's/.*"uuid":"\(.*\)".*/\1/p')
mkdir -p /etc/pecos
printf '[pool]\nnamespace = "%s"\n' "$uuid" >/etc/pecos/pecosd.toml
sync
