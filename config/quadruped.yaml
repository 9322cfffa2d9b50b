# A quadruped the size of urdf/quadruped.urdf. Extrinsics come from TF or the URDF, and intrinsics from the
# calibration. rig.yaml lists every setting.

lidar:
  # Enough for a building, and far returns cost time.
  max_range_m: 80

# The trunk and the legs' reach, in base_link. A larger minimum range would blind the robot in doorways.
body:
  - {min_m: [-0.45, -0.22, -0.3], max_m: [0.45, 0.22, 0.1]}
