#!/bin/sh
# SPDX-License-Identifier: MIT
# Turns the VM's NVDIMM into a device-DAX namespace, unless an earlier boot has.
set -e
for _ in $(seq 600); do
    ls /dev/dax* >/dev/null 2>&1 && exit
    if [ -b /dev/pmem0 ]; then
        ndctl create-namespace -f -e namespace0.0 --mode=devdax --map=mem >/dev/null
    fi
    sleep 0.05
done
echo "the NVDIMM did not appear" >&2
exit 1
