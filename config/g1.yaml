# Unitree's G1. The legs and the IMU's place come from the maker's URDF. rig.yaml lists every setting.

base_frame: pelvis

lidar:
  # The cloud's frame is not in the URDF, where this is `mid360_link`. It holds while the waist is straight, as it
  # is when the robot walks with its waist locked. Else use the LiDAR's own IMU: see docs/rig.md.
  base_from_lidar: {xyz_m: [-0.00368, 0, 0.47243], rpy_deg: [180, 2.929, 0]}

imu:
  # The one in the pelvis.
  topic: /lowstate/imu

legs:
  topic: /lowstate/joint_states

terrain:
  headroom_m: 1.4

# The body and the arms' swing, in the base frame.
body:
  - {min_m: [-0.25, -0.32, -0.6], max_m: [0.3, 0.32, 0.56]}
