# A rig file with every setting. None is needed: remove the `#` only where `surefoot inspect` concludes
# wrongly or cannot tell. docs/rig.md says more.

# base_frame: base_link
# self_calibration: true

lidar:
  # topic: /lidar/points
  # base_from_lidar: {xyz_m: [0.2, 0, 0.16], rpy_deg: [0, 10, 0]}
  # imu_from_lidar: {xyz_m: [0, 0, 0.05], quaternion_xyzw: [0, 0, 0, 1]}
  # point_time: {field: t, unit: ns, origin: header}
  # already_deskewed: false
  # time_offset_s: 0
  # min_range_m: 0.3
  # max_range_m: 150

imu:
  # topic: /imu
  # base_from_imu: {xyz_m: [0, 0, 0.05]}
  # accel_unit: m/s^2
  # gyro_unit: rad/s
  # negate_accel: false
  # gyroscope_noise_density: 1e-3       # rad/s/sqrt(Hz)
  # accelerometer_noise_density: 1e-2   # m/s^2/sqrt(Hz)
  # gyroscope_random_walk: 1e-4         # rad/s^2/sqrt(Hz)
  # accelerometer_random_walk: 1e-3     # m/s^3/sqrt(Hz)

cameras:
  # time_offset_s: 0
  # feature_budget: 70
  # cross_tracking: true
  # estimate_mounts: false   # holds the extrinsics; unset, they move once the walk disproves them

legs:
  # topic: /joint_states
  # feet: [FL_foot, FR_foot, RL_foot, RR_foot]
  # foot_radius_m: 0.02
  # foot_xyz_m: [0, 0, -0.33]
  # force_topics: {FL_foot: /foot_force/FL}

odometry:
  # topic: /odom
  # base_from_child: {xyz_m: [0, 0, -0.4]}

gnss:
  # topic: /fix
  # antenna_xyz_m: [-0.2, 0, 0.35]

depth:
  # topics: [/depth/image_raw, /depth/labels, /color/image_raw]
  # unit_m: 0.001

# The calibration of single sensors, by topic, as `surefoot calibrate` writes it.
sensors:
  # /lidar/points: {base_from_sensor: {xyz_m: [0.2, 0, 0.16], rpy_deg: [0, 10, 0]}, time_offset_s: 0}
  # /cam0/image_raw: {readout_s: 0.02}   # also response: pcalib.txt, vignette: vignette.png
  # /depth/image_raw: {depth_scale: 1}
  # /imu: {gyro_matrix: [1, 0, 0, 0, 1, 0, 0, 0, 1], accel_matrix: [1, 0, 0, 0, 1, 0, 0, 0, 1]}

terrain:
  # step_height_m: 0.2
  # stride_m: 0.2
  # headroom_m: 0.9

segmenter:
  # topics: [/color/image_raw]
  # frames_per_s: 0.5

# What the values of the label images, and the labels of a lesson, mean.
classes:
  # - {label: 4, name: stove, colour: [200, 80, 40], room: kitchen}
  # - {label: 6, name: person, moves: true}
  # - {label: 9, name: puddle, no_step: true}

# Boxes in the base frame that hold the robot or its wearer.
body:
  # - {min_m: [-0.45, -0.25, -0.4], max_m: [0.45, 0.25, 0.1]}
