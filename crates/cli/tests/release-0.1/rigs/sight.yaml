# The robot of `simulate quadruped`.
cameras:
  time_offset_s: 0.001
  feature_budget: 60
  cross_tracking: false
  estimate_mounts: true
depth:
  topics: [/depth/image_raw, /depth/labels, /depth/colour]
terrain:
  step_height_m: 0.15
  stride_m: 0.25
  headroom_m: 0.9
classes:
  - {label: 4, name: stove, colour: [200, 80, 40], room: kitchen}
  - {label: 6, name: person, moves: true}
  - {label: 9, name: puddle, no_step: true}
body:
  - {min_m: [-0.45, -0.22, -0.3], max_m: [0.45, 0.22, 0.1]}
