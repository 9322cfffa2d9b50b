<launch>
  <!-- A unit worn on the thigh, with cameras and an IMU. All arguments of nodes.launch.xml apply. -->
  <arg name="config" default="$(find-pkg-share surefoot)/config/exoskeleton.yaml" description="The rig file"/>
  <arg name="use" default="cameras,imu" description="The sensors; add lidar if the unit has one"/>
  <include file="$(find-pkg-share surefoot)/launch/nodes.launch.xml"/>
</launch>
