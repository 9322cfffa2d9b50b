# What motion.yaml cannot hold: the third mount, a quaternion, and a foot's force in place of the efforts.
lidar:
  imu_from_lidar: {xyz_m: [0.006, 0.233, 0.112], quaternion_xyzw: [-0.0683, 0.0538, 0.7032, 0.7057]}
legs:
  force_topics: {front_left_foot: /foot_force/front_left}
