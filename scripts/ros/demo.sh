#!/usr/bin/env bash
# Replays a simulated walk through the nodes in real time. Usage: demo.sh PROGRAMS OUT
set -euo pipefail
programs=$1 out=$2
FASTRTPS_DEFAULT_PROFILES_FILE=$(realpath "$(dirname "$0")/../../config/fastdds.xml")
export FASTRTPS_DEFAULT_PROFILES_FILE
"$programs/surefoot" simulate quadruped -o "$out"

nodes=()
trap 'kill "${nodes[@]}" 2>/dev/null; wait' EXIT
for node in lidar_odometry camera_frontend backend mapper; do
    "$programs/$node" --ros-args -p "calib:=$out/imu.yaml,$out/camchain.yaml" -p "config:=$out/rig.yaml" \
        -p "trajectory_file:=$out/trajectory.tum" -p "map_folder:=$out" &
    nodes+=($!)
done
if command -v rviz2 >/dev/null && [ -n "${DISPLAY:-}" ]; then
    rviz2 -d "$(dirname "$FASTRTPS_DEFAULT_PROFILES_FILE")/surefoot.rviz" --ros-args -p use_sim_time:=true &
    nodes+=($!)
fi
"$programs/play" --ros-args -p "bag:=$out/bag"
