<launch>
  <!-- A unit worn on the thigh, with cameras, a depth camera and an IMU. All arguments of nodes.launch.xml apply. -->
  <arg name="config" default="$(find-pkg-share surefoot)/config/exoskeleton.yaml" description="The rig file"/>
  <arg name="use" default="cameras,imu,depth" description="The sensors; where none of them measures depth, stereo makes the map"/>
  <include file="$(find-pkg-share surefoot)/launch/nodes.launch.xml"/>
</launch>
