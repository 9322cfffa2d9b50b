terrain: {step_height_m: 0.1, stride_m: 0.12, headroom_m: 0.6}
classes:
  - {label: 1, name: parquet, colour: [170, 165, 150]}
  - {label: 2, name: plaster, no_step: true}
  - {label: 4, name: dresser, room: pantry}
  - {label: 6, name: passer-by, moves: true}
lidar: {max_range_m: 2}
