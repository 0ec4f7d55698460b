#!/bin/sh
# Runs Mosquitto until the plant has been gone for 4 s, so that `docker compose up` ends by itself.
say() { echo "$(date '+%Y-%m-%d %H:%M:%S') broker: $1"; }
plant_has_ended() { [ -e /run/stack/plant ] && flock -s -n 9 9</run/stack/plant; }

mosquitto -c /run/role/mosquitto.conf &
broker=$!
say "started for the roles of this stack"
# Where all containers are stopped at once, the plant still has its last messages to send.
trap 'plant_has_ended || sleep 2; kill "$broker"; wait "$broker"; say ended; exit 0' TERM INT
(
  gone=0
  while [ "$gone" -le 4 ]; do
    sleep 1
    if plant_has_ended; then gone=$((gone + 1)); else gone=0; fi
  done
  kill "$broker"
) &
wait "$broker"
if plant_has_ended; then
  say ended
else
  say "ended early"
  exit 1
fi
