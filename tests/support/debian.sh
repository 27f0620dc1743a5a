#!/bin/bash
# Installs these Debian packages, unless they are there, and starts none of their services.
set -euo pipefail
dpkg -s "$@" >/dev/null 2>&1 && exit
if [ "$(id -u)" != 0 ] || ! command -v apt-get >/dev/null; then
  echo "Install these first: $*. On Debian: sudo apt-get install --no-install-recommends $*" >&2
  exit 1
fi
policy=/usr/sbin/policy-rc.d
if [ ! -e $policy ]; then
  trap 'rm -f $policy' EXIT
  printf '#!/bin/sh\nexit 101\n' | install -m 755 /dev/stdin $policy
fi
apt-get update -q
DEBIAN_FRONTEND=noninteractive apt-get install -qy --no-install-recommends "$@"
