<?xml version="1.0"?>
<!-- A small quadruped with a LiDAR, an IMU, a depth camera and a stereo pair. Camera links are optical frames. -->
<robot name="surefoot_quadruped">
  <material name="body"><color rgba="0.75 0.77 0.8 1"/></material>
  <material name="dark"><color rgba="0.15 0.17 0.2 1"/></material>

  <link name="base_link">
    <visual><origin xyz="0 0 0"/><geometry><box size="0.58 0.2 0.14"/></geometry><material name="body"/></visual>
  </link>
  <link name="lidar">
    <visual><origin xyz="0 0 0"/><geometry><cylinder radius="0.04" length="0.07"/></geometry><material name="dark"/></visual>
  </link>
  <joint name="lidar_joint" type="fixed">
    <parent link="base_link"/><child link="lidar"/><origin xyz="0.2 0 0.16" rpy="0 0.174533 0"/>
  </joint>
  <link name="imu"/>
  <joint name="imu_joint" type="fixed">
    <parent link="base_link"/><child link="imu"/><origin xyz="-0.03 0.01 0.05" rpy="0 0 -1.570796"/>
  </joint>
  <link name="depth"/>
  <joint name="depth_joint" type="fixed">
    <parent link="base_link"/><child link="depth"/><origin xyz="0.31 0 0.02" rpy="-1.919862 0 -1.570796"/>
  </joint>
  <link name="cam0">
    <visual><origin xyz="0 0 0"/><geometry><cylinder radius="0.012" length="0.02"/></geometry><material name="dark"/></visual>
  </link>
  <joint name="cam0_joint" type="fixed">
    <parent link="base_link"/><child link="cam0"/><origin xyz="0.3 0.06 0.05" rpy="-1.675516 0 -1.570796"/>
  </joint>
  <link name="cam1">
    <visual><origin xyz="0 0 0"/><geometry><cylinder radius="0.012" length="0.02"/></geometry><material name="dark"/></visual>
  </link>
  <joint name="cam1_joint" type="fixed">
    <parent link="base_link"/><child link="cam1"/><origin xyz="0.3 -0.06 0.05" rpy="-1.675516 0 -1.570796"/>
  </joint>

  <link name="front_left_hip"/>
  <joint name="front_left_hip_joint" type="revolute">
    <parent link="base_link"/><child link="front_left_hip"/><origin xyz="0.22 0.07 0" rpy="0 0 0"/>
    <axis xyz="1 0 0"/><limit lower="-0.9" upper="0.9" effort="40" velocity="25"/>
  </joint>
  <link name="front_left_thigh">
    <visual><origin xyz="0 0 -0.16"/><geometry><box size="0.05 0.04 0.32"/></geometry><material name="body"/></visual>
  </link>
  <joint name="front_left_thigh_joint" type="revolute">
    <parent link="front_left_hip"/><child link="front_left_thigh"/><origin xyz="0 0.07 0" rpy="0 0 0"/>
    <axis xyz="0 1 0"/><limit lower="-1.5" upper="2.8" effort="40" velocity="25"/>
  </joint>
  <link name="front_left_shank">
    <visual><origin xyz="0 0 -0.16"/><geometry><box size="0.03 0.03 0.32"/></geometry><material name="dark"/></visual>
  </link>
  <joint name="front_left_shank_joint" type="revolute">
    <parent link="front_left_thigh"/><child link="front_left_shank"/><origin xyz="0 0 -0.32" rpy="0 0 0"/>
    <axis xyz="0 1 0"/><limit lower="-2.8" upper="-0.1" effort="40" velocity="25"/>
  </joint>
  <link name="front_left_foot">
    <visual><origin xyz="0 0 0"/><geometry><sphere radius="0.02"/></geometry><material name="dark"/></visual>
  </link>
  <joint name="front_left_foot_joint" type="fixed">
    <parent link="front_left_shank"/><child link="front_left_foot"/><origin xyz="0 0 -0.32" rpy="0 0 0"/>
  </joint>

  <link name="front_right_hip"/>
  <joint name="front_right_hip_joint" type="revolute">
    <parent link="base_link"/><child link="front_right_hip"/><origin xyz="0.22 -0.07 0" rpy="0 0 0"/>
    <axis xyz="1 0 0"/><limit lower="-0.9" upper="0.9" effort="40" velocity="25"/>
  </joint>
  <link name="front_right_thigh">
    <visual><origin xyz="0 0 -0.16"/><geometry><box size="0.05 0.04 0.32"/></geometry><material name="body"/></visual>
  </link>
  <joint name="front_right_thigh_joint" type="revolute">
    <parent link="front_right_hip"/><child link="front_right_thigh"/><origin xyz="0 -0.07 0" rpy="0 0 0"/>
    <axis xyz="0 1 0"/><limit lower="-1.5" upper="2.8" effort="40" velocity="25"/>
  </joint>
  <link name="front_right_shank">
    <visual><origin xyz="0 0 -0.16"/><geometry><box size="0.03 0.03 0.32"/></geometry><material name="dark"/></visual>
  </link>
  <joint name="front_right_shank_joint" type="revolute">
    <parent link="front_right_thigh"/><child link="front_right_shank"/><origin xyz="0 0 -0.32" rpy="0 0 0"/>
    <axis xyz="0 1 0"/><limit lower="-2.8" upper="-0.1" effort="40" velocity="25"/>
  </joint>
  <link name="front_right_foot">
    <visual><origin xyz="0 0 0"/><geometry><sphere radius="0.02"/></geometry><material name="dark"/></visual>
  </link>
  <joint name="front_right_foot_joint" type="fixed">
    <parent link="front_right_shank"/><child link="front_right_foot"/><origin xyz="0 0 -0.32" rpy="0 0 0"/>
  </joint>

  <link name="rear_left_hip"/>
  <joint name="rear_left_hip_joint" type="revolute">
    <parent link="base_link"/><child link="rear_left_hip"/><origin xyz="-0.22 0.07 0" rpy="0 0 0"/>
    <axis xyz="1 0 0"/><limit lower="-0.9" upper="0.9" effort="40" velocity="25"/>
  </joint>
  <link name="rear_left_thigh">
    <visual><origin xyz="0 0 -0.16"/><geometry><box size="0.05 0.04 0.32"/></geometry><material name="body"/></visual>
  </link>
  <joint name="rear_left_thigh_joint" type="revolute">
    <parent link="rear_left_hip"/><child link="rear_left_thigh"/><origin xyz="0 0.07 0" rpy="0 0 0"/>
    <axis xyz="0 1 0"/><limit lower="-1.5" upper="2.8" effort="40" velocity="25"/>
  </joint>
  <link name="rear_left_shank">
    <visual><origin xyz="0 0 -0.16"/><geometry><box size="0.03 0.03 0.32"/></geometry><material name="dark"/></visual>
  </link>
  <joint name="rear_left_shank_joint" type="revolute">
    <parent link="rear_left_thigh"/><child link="rear_left_shank"/><origin xyz="0 0 -0.32" rpy="0 0 0"/>
    <axis xyz="0 1 0"/><limit lower="-2.8" upper="-0.1" effort="40" velocity="25"/>
  </joint>
  <link name="rear_left_foot">
    <visual><origin xyz="0 0 0"/><geometry><sphere radius="0.02"/></geometry><material name="dark"/></visual>
  </link>
  <joint name="rear_left_foot_joint" type="fixed">
    <parent link="rear_left_shank"/><child link="rear_left_foot"/><origin xyz="0 0 -0.32" rpy="0 0 0"/>
  </joint>

  <link name="rear_right_hip"/>
  <joint name="rear_right_hip_joint" type="revolute">
    <parent link="base_link"/><child link="rear_right_hip"/><origin xyz="-0.22 -0.07 0" rpy="0 0 0"/>
    <axis xyz="1 0 0"/><limit lower="-0.9" upper="0.9" effort="40" velocity="25"/>
  </joint>
  <link name="rear_right_thigh">
    <visual><origin xyz="0 0 -0.16"/><geometry><box size="0.05 0.04 0.32"/></geometry><material name="body"/></visual>
  </link>
  <joint name="rear_right_thigh_joint" type="revolute">
    <parent link="rear_right_hip"/><child link="rear_right_thigh"/><origin xyz="0 -0.07 0" rpy="0 0 0"/>
    <axis xyz="0 1 0"/><limit lower="-1.5" upper="2.8" effort="40" velocity="25"/>
  </joint>
  <link name="rear_right_shank">
    <visual><origin xyz="0 0 -0.16"/><geometry><box size="0.03 0.03 0.32"/></geometry><material name="dark"/></visual>
  </link>
  <joint name="rear_right_shank_joint" type="revolute">
    <parent link="rear_right_thigh"/><child link="rear_right_shank"/><origin xyz="0 0 -0.32" rpy="0 0 0"/>
    <axis xyz="0 1 0"/><limit lower="-2.8" upper="-0.1" effort="40" velocity="25"/>
  </joint>
  <link name="rear_right_foot">
    <visual><origin xyz="0 0 0"/><geometry><sphere radius="0.02"/></geometry><material name="dark"/></visual>
  </link>
  <joint name="rear_right_foot_joint" type="fixed">
    <parent link="rear_right_shank"/><child link="rear_right_foot"/><origin xyz="0 0 -0.32" rpy="0 0 0"/>
  </joint>
</robot>
