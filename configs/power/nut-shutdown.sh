#!/bin/sh
# SPDX-License-Identifier: MIT
# For SHUTDOWNCMD in /etc/nut/upsmon.conf: stops the machine in place of shutting it down.

# If mains returns before the battery is empty, nothing else would start the machine again.
pecos stop --go-after "${PECOS_GO_AFTER:-10m}" || exec shutdown -h +0

# The machine runs again, but upsmon has ended, and upsd still says that it must shut down.
systemctl --no-block try-restart nut-server.service
systemctl --no-block restart nut-monitor.service
