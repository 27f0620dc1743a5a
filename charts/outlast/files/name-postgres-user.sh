#!/bin/sh
# Writes the /etc/passwd that Postgres runs with, which names whatever user id the pod was given.
set -eu
echo "postgres:x:$(id -u):$(id -g)::/tmp:/bin/sh" >/tmp/passwd
if [ -d /data/postgres ] && [ ! -O /data/postgres ]; then
  echo "the database belongs to user id $(stat -c %u /data/postgres), and this pod runs as $(id -u):" \
    "set postgres.podSecurityContext.runAsUser to the former, or chown the volume" >&2
  exit 1
fi
