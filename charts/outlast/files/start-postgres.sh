#!/bin/sh
# Starts Postgres with the given options, from any image that has its programs on the path.
set -eu
if [ ! -d "$PGDATA" ]; then
  # Initialized in another folder and then renamed, so that a pod killed midway leaves no partial database.
  new=$PGDATA.new
  rm -rf "$new"
  initdb --pgdata "$new" --username outlast --pwfile /etc/outlast/postgres/password \
    --auth-local trust --auth-host scram-sha-256 --encoding UTF8 --locale C.UTF-8
  echo "host all all all scram-sha-256" >>"$new/pg_hba.conf"
  echo "CREATE DATABASE outlast" | postgres --single -D "$new" -c exit_on_error=on postgres
  sync
  mv "$new" "$PGDATA"
fi
# fsGroup makes the folder group-writable at each start, which Postgres refuses.
chmod 0700 "$PGDATA"
exec postgres -c listen_addresses='*' -c unix_socket_directories=/tmp "$@"
