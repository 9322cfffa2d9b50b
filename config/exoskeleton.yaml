# A sensor unit on the left thigh, as in urdf/thigh_unit.urdf. Extrinsics come from TF or the URDF, and
# intrinsics from the calibration. rig.yaml lists every setting.

cameras:
  # A side camera has only its share of the budget to go on when the front pair sees nothing.
  feature_budget: 90

terrain:
  # The wearer stands taller than twice the unit's height.
  headroom_m: 1.9

# The wearer's legs and trunk as they swing past the unit, in base_link.
body:
  - {min_m: [-0.55, -0.5, -0.55], max_m: [0.0, 0.15, 1.1]}
