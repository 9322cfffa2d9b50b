image_width: 320
image_height: 240
camera_name: cam0
camera_matrix:
  rows: 3
  cols: 3
  data: [200.0, 0.0, 161.0, 0.0, 200.5, 118.5, 0.0, 0.0, 1.0]
distortion_model: plumb_bob
distortion_coefficients:
  rows: 1
  cols: 5
  data: [-0.15, 0.03, 0.001, -0.0002, 0.0]
