#!/usr/bin/env bash
# Runs a command such that r2r makes its bindings again if any message has been installed or changed. r2r only
# watches the search paths, so a checksum of the messages is made part of one.
# Usage: with-interfaces.sh COMMAND...
set -euo pipefail
IFS=: read -ra prefixes <<<"${AMENT_PREFIX_PATH:?Source ROS 2 first.}"
shopt -s nullglob
definitions=()
for prefix in "${prefixes[@]}"; do
    definitions+=("$prefix"/share/*/msg/*.msg "$prefix"/share/*/srv/*.srv)
done
sum=$(cksum /dev/null "${definitions[@]}" | sha256sum | cut -c1-16)
CMAKE_PREFIX_PATH="${CMAKE_PREFIX_PATH:-}:/$sum" exec "$@"
