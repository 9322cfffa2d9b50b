# The nodes and RViz, beside drivers that run on the host:
#   mkdir -p maps
#   OWNER=$(id -u):$(id -g) MAPS=$PWD/maps RIG=/path/to/folder ARGS="calib:=/rig/camchain.yaml" \
#     docker compose -f docker/compose.yaml up
x-common: &common
  image: surefoot
  build: {context: .., dockerfile: docker/Dockerfile}
  # DDS needs the host's network and its shared memory, which only processes of one user can share.
  network_mode: host
  ipc: host
  user: ${OWNER:-1000:1000}
  stop_signal: SIGINT

services:
  nodes:
    <<: *common
    command: ros2 launch surefoot ${LAUNCH:-quadruped}.launch.xml ${MAPS:+map_folder:=/maps/latest} ${ARGS:-}
    environment: [ROS_DOMAIN_ID, ROS_LOCALHOST_ONLY, RMW_IMPLEMENTATION]
    volumes: ["${RIG:-../config}:/rig:ro", "${MAPS:-/tmp}:/maps"]
    # The map is written on exit, which takes seconds for each minute walked.
    stop_grace_period: 10m
  rviz:
    <<: *common
    command: ros2 launch surefoot rviz.launch.xml
    environment: [ROS_DOMAIN_ID, ROS_LOCALHOST_ONLY, RMW_IMPLEMENTATION, DISPLAY]
    volumes: ["/tmp/.X11-unix:/tmp/.X11-unix:ro"]
