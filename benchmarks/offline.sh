#!/bin/sh
# offline.sh COMMAND...: runs COMMAND in a network namespace that has only loopback.
# Restate's server looks for a newer release at start, whatever its settings, and must not reach the network.
set -eu
up='ip link set lo up && exec "$@"'
if [ "$(id -u)" = 0 ]; then
  exec unshare --net sh -c "$up" sh "$@"
fi
# Root of a user namespace may bring loopback up, but Postgres must run as the caller again.
exec unshare --map-root-user --net sh -c "$up" sh unshare --map-user="$(id -u)" --map-group="$(id -g)" "$@"
