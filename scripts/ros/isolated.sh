#!/usr/bin/env bash
# Runs a command with loopback as its only network and a private /dev/shm, so that no robot hears it.
# Everything that the command started ends with it.
export ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST PATH="$PATH:/usr/sbin:/sbin"
[ "$(id -u)" = 0 ] || as_root=--map-root-user
exec unshare ${as_root:+"$as_root"} --net --mount --pid --fork --kill-child --mount-proc bash -c '
  ip link set lo up multicast on && ip route add 224.0.0.0/4 dev lo && mount -t tmpfs tmpfs /dev/shm || exit
  "$@"; exit $?' isolated "$@"
