<launch>
  <!-- A quadruped with a LiDAR, an IMU and cameras. All arguments of nodes.launch.xml apply. -->
  <arg name="config" default="$(find-pkg-share surefoot)/config/quadruped.yaml" description="The rig file"/>
  <include file="$(find-pkg-share surefoot)/launch/nodes.launch.xml"/>
</launch>
