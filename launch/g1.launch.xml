<launch>
  <!-- Unitree's G1, as unitree_ros2 publishes it. Give the maker's URDF as urdf. All arguments of nodes.launch.xml apply. -->
  <arg name="config" default="$(find-pkg-share surefoot)/config/g1.yaml" description="The rig file"/>
  <arg name="use" default="lidar,imu,legs,depth" description="The sensors"/>
  <include file="$(find-pkg-share surefoot)/launch/nodes.launch.xml"/>
</launch>
