#!/bin/sh
# A container's entry point: take this role's secrets, if the stack gave it any, and run it.
set -a
[ ! -r /run/role/env ] || . /run/role/env
set +a
# The plant holds this lock for as long as it lives, and the broker ends when it is free.
if [ "${1:-}" = plant ] && [ -d /run/stack ]; then
  exec flock --no-fork /run/stack/plant kappagrid "$@"
fi
exec kappagrid "$@"
