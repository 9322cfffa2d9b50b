<?xml version="1.0"?>
<!-- A unit strapped to the left thigh, with a LiDAR, an IMU, a depth camera and three fisheyes. Camera links are optical frames. -->
<robot name="surefoot_thigh_unit">
  <material name="body"><color rgba="0.75 0.77 0.8 1"/></material>
  <material name="dark"><color rgba="0.15 0.17 0.2 1"/></material>

  <link name="base_link">
    <visual><origin xyz="0 0 0"/><geometry><box size="0.18 0.16 0.16"/></geometry><material name="body"/></visual>
  </link>
  <link name="lidar">
    <visual><origin xyz="0 0 0"/><geometry><cylinder radius="0.04" length="0.07"/></geometry><material name="dark"/></visual>
  </link>
  <joint name="lidar_joint" type="fixed">
    <parent link="base_link"/><child link="lidar"/><origin xyz="0.08 0 0.12" rpy="0 0.174533 0"/>
  </joint>
  <link name="imu"/>
  <joint name="imu_joint" type="fixed">
    <parent link="base_link"/><child link="imu"/><origin xyz="-0.03 0.01 0.05" rpy="0 0 -1.570796"/>
  </joint>
  <link name="depth"/>
  <joint name="depth_joint" type="fixed">
    <parent link="base_link"/><child link="depth"/><origin xyz="0.1 0 0" rpy="-1.919862 0 -1.570796"/>
  </joint>
  <link name="cam0">
    <visual><origin xyz="0 0 0"/><geometry><cylinder radius="0.012" length="0.02"/></geometry><material name="dark"/></visual>
  </link>
  <joint name="cam0_joint" type="fixed">
    <parent link="base_link"/><child link="cam0"/><origin xyz="0.1 0.06 0.05" rpy="-1.675516 0 -1.570796"/>
  </joint>
  <link name="cam1">
    <visual><origin xyz="0 0 0"/><geometry><cylinder radius="0.012" length="0.02"/></geometry><material name="dark"/></visual>
  </link>
  <joint name="cam1_joint" type="fixed">
    <parent link="base_link"/><child link="cam1"/><origin xyz="0.1 -0.06 0.05" rpy="-1.675516 0 -1.570796"/>
  </joint>
  <link name="cam2">
    <visual><origin xyz="0 0 0"/><geometry><cylinder radius="0.012" length="0.02"/></geometry><material name="dark"/></visual>
  </link>
  <joint name="cam2_joint" type="fixed">
    <parent link="base_link"/><child link="cam2"/><origin xyz="0.05 0.09 0.05" rpy="-1.570796 0 0"/>
  </joint>
</robot>
