#!/bin/sh
# SPDX-License-Identifier: MIT
# To be installed as /etc/apcupsd/doshutdown: stops the machine in place of shutting it down.

# If mains returns before the battery is empty, nothing else would start the machine again.
# On any status but 99, apccontrol goes on to shut down.
pecos stop --go-after "${PECOS_GO_AFTER:-10m}" || exit 1

# The machine runs again. A restart clears apcupsd's ban on logins, and has it watch the UPS anew.
systemctl --no-block restart apcupsd.service
exit 99
