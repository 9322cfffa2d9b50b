# The robot of `simulate courtyard`.
base_frame: base_link
lidar:
  topic: /lidar/points
  base_from_lidar: {xyz_m: [0.201, 0.002, 0.155], rpy_deg: [-0.6, 10.4, -0.4]}
  point_time: {field: t, unit: ns, origin: header}
  already_deskewed: false
  time_offset_s: 0.001
  min_range_m: 0.4
  max_range_m: 80
imu:
  topic: /imu
  base_from_imu: {xyz_m: [-0.033, 0.01, 0.045], rpy_deg: [-0.5, 0.6, -90.2]}
  accel_unit: m/s^2
  gyro_unit: rad/s
  gyroscope_noise_density: 1e-3
  accelerometer_noise_density: 1e-2
  gyroscope_random_walk: 1e-4
  accelerometer_random_walk: 1e-3
legs:
  topic: /joint_states
  feet: [front_left_foot, front_right_foot, rear_left_foot, rear_right_foot]
  foot_radius_m: 0.02
odometry:
  topic: /odom
  base_from_child: {xyz_m: [0, 0, 0]}
gnss:
  topic: /fix
  antenna_xyz_m: [-0.2, 0, 0.35]
