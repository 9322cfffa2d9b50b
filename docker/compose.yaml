# The nodes and RViz, beside drivers that run on the host:
#   xhost +si:localuser:root
#   RIG=/path/to/folder ARGS="calib:=/rig/camchain.yaml" docker compose -f docker/compose.yaml up
x-common: &common
  image: surefoot
  build: {context: .., dockerfile: docker/Dockerfile}
  # DDS needs the host's network and its shared memory.
  network_mode: host
  ipc: host
  stop_signal: SIGINT

services:
  nodes:
    <<: *common
    command: ros2 launch surefoot ${LAUNCH:-quadruped}.launch.xml ${ARGS:-}
    environment: [ROS_DOMAIN_ID]
    volumes: ["${RIG:-../config}:/rig:ro"]
  rviz:
    <<: *common
    command: rviz2 -d /opt/surefoot/share/surefoot/config/surefoot.rviz
    environment: [ROS_DOMAIN_ID, DISPLAY]
    volumes: ["/tmp/.X11-unix:/tmp/.X11-unix:ro"]
