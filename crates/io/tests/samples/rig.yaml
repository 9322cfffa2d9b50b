base_frame: base_link
lidar:
  topic: /lidar/points
  base_from_lidar: {xyz_m: [0.2, 0.0, 0.16], rpy_deg: [0.0, 10.0, 0.0]}
  point_time: {field: t, unit: ns, origin: header}
  time_offset_s: 0.001
  min_range_m: 0.3
  max_range_m: 150
imu:
  base_from_imu: {xyz_m: [0.0, 0.0, 0.05], quaternion_xyzw: [0.0, 0.0, 0.0, 1.0]}
  gyroscope_noise_density: 0.001
  accelerometer_noise_density: 0.01
  gyroscope_random_walk: 0.0001
  accelerometer_random_walk: 0.001
cameras:
  time_offset_s: 0.001
  feature_budget: 70
  estimate_mounts: true
legs:
  feet: [FL_foot, FR_foot, RL_foot, RR_foot]
  foot_radius_m: 0.02
odometry:
  topic: /odom
  base_from_child: {xyz_m: [0.0, 0.0, 0.001]}
gnss:
  antenna_xyz_m: [-0.2, 0.0, 0.35]
terrain:
  step_height_m: 0.2
  stride_m: 0.2
  headroom_m: 0.9
classes:
  - {label: 4, name: cupboard, colour: [200, 80, 40], room: store}
body:
  - {min_m: [-0.45, -0.25, -0.2], max_m: [0.25, 0.25, 0.1]}
