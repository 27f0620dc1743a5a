#!/bin/bash
# Runs a command with what the fault harness needs: libfaketime, and namespaces of its own in which it can
# mount a disk to fill and has only loopback. It needs root.
set -euo pipefail
"$(dirname "$0")/../support/debian.sh" iproute2 libfaketime
export CHAOS_NAMESPACE=1
exec unshare --mount --net sh -c 'ip link set lo up && exec "$@"' chaos "$@"
