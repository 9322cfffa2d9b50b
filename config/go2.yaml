# Unitree's Go2. The legs and the IMU's place come from the maker's URDF. rig.yaml lists every setting.

base_frame: base

lidar:
  # The robot also publishes de-skewed and transformed copies.
  topic: /utlidar/cloud
  # The cloud's frame is not in the URDF, where this is the link `radar`.
  base_from_lidar: {xyz_m: [0.28945, 0, -0.046825], rpy_deg: [0, 164.909, 0]}

imu:
  # The trunk's IMU, not the LiDAR's, since the legs are measured against it.
  topic: /lowstate/imu

legs:
  topic: /lowstate/joint_states

terrain:
  step_height_m: 0.16

# The trunk and the legs' reach, in the base frame.
body:
  - {min_m: [-0.42, -0.2, -0.25], max_m: [0.36, 0.2, 0.1]}
