<launch>
  <!-- A quadruped with a LiDAR, an IMU, cameras, a depth camera and joint states. All arguments of nodes.launch.xml apply. -->
  <arg name="config" default="$(find-pkg-share surefoot)/config/quadruped.yaml" description="The rig file"/>
  <arg name="use" default="lidar,imu,cameras,depth,legs" description="The sensors"/>
  <include file="$(find-pkg-share surefoot)/launch/nodes.launch.xml"/>
</launch>
