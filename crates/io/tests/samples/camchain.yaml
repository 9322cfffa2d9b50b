cam0:
  T_cam_imu:
  - [0.0, -1.0, 0.0, 0.05]
  - [0.0, 0.0, -1.0, 0.0]
  - [1.0, 0.0, 0.0, -0.3]
  - [0.0, 0.0, 0.0, 1.0]
  camera_model: pinhole
  distortion_coeffs: [-0.15, 0.03, 0.001, -0.0002]
  distortion_model: radtan
  intrinsics: [200.0, 200.5, 161.0, 118.5]
  resolution: [320, 240]
  rostopic: /cam0/image_raw
  timeshift_cam_imu: 0.001
cam1:
  T_cn_cnm1:
  - [1.0, 0.0, 0.0, -0.1]
  - [0.0, 1.0, 0.0, 0.0]
  - [0.0, 0.0, 1.0, 0.0]
  - [0.0, 0.0, 0.0, 1.0]
  camera_model: ds
  intrinsics: [-0.2, 0.55, 200.0, 200.5, 161.0, 118.5]
  resolution: [320, 240]
  rostopic: /cam1/image_raw
imu0:
  accelerometer_noise_density: 0.002
  accelerometer_random_walk: 0.0005
  gyroscope_noise_density: 0.0002
  gyroscope_random_walk: 0.001
  rostopic: /imu
