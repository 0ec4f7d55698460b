#!/bin/sh
# Runs Mosquitto until the plant has ended, so that `docker compose up` ends by itself.
mosquitto -c /run/role/mosquitto.conf &
broker=$!
trap 'kill "$broker"; wait "$broker"; exit 0' TERM INT
(
  until [ -e /run/stack/plant ]; do sleep 1; done
  sleep 1
  flock /run/stack/plant true
  sleep 2
  kill "$broker"
) &
wait "$broker"
