sensor_type: camera
T_BS:
  cols: 4
  rows: 4
  data: [0.0, 0.0, 1.0, 0.3,
         -1.0, 0.0, 0.0, 0.05,
         0.0, -1.0, 0.0, 0.001,
         0.0, 0.0, 0.0, 1.0]
rostopic: /cam0/image_raw
resolution: [320, 240]
camera_model: pinhole
intrinsics: [140.0, 140.5, 161.0, 118.5]
distortion_model: equidistant
distortion_coefficients: [-0.02, 0.001, 0.0, 0.0]
