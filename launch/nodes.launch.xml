<launch>
  <!-- The nodes, which the other launch files include. docs/ros.md explains each argument. -->
  <arg name="config" default="$(find-pkg-share surefoot)/config/rig.yaml" description="The rig file"/>
  <arg name="calib" default="" description="Calibration files, separated by commas"/>
  <arg name="urdf" default="" description="A URDF file; by default robot_description"/>
  <arg name="use" default="lidar,imu,cameras,depth" description="The sensors; also events, legs, odometry and gnss"/>
  <arg name="points" default="points" description="The topic of the one LiDAR to use; by default all are used"/>
  <arg name="imu" default="imu" description="The IMU's topic; by default the calibration's, or the one in a sensor"/>
  <arg name="joint_states" default="joint_states" description="The legs' topic; by default the only one"/>
  <arg name="odom" default="odom" description="The topic of the robot's own odometry; by default the only one"/>
  <arg name="fix" default="fix" description="The satellite receiver's topic; by default the only one"/>
  <arg name="cameras" default="" description="Image topics, separated by commas; by default the calibration's"/>
  <arg name="loops" default="true" description="Whether to close loops"/>
  <arg name="map" default="true" description="Whether to start the mapper"/>
  <arg name="map_folder" default="" description="A folder for the atlas and the map's files"/>
  <arg name="atlas" default="" description="An earlier result to localise in"/>
  <arg name="extend" default="false" description="Whether the atlas in map_folder holds that earlier one too"/>
  <arg name="radius" default="0.3" description="The robot's, in m, for planning"/>
  <arg name="segment" default="false" description="Whether to find people, objects and rooms; downloads its models once"/>
  <arg name="taught" default="" description="A lesson from surefoot teach; turns the segmenter on"/>
  <arg name="rooms" default="" description="Kinds of room in plain words, separated by commas; turns the segmenter on"/>
  <arg name="models" default="" description="A folder with the segmenter's models; by default the Hugging Face hub"/>
  <arg name="tf" default="full" description="What goes on TF: full, correction or none"/>
  <arg name="map_frame" default="map"/>
  <arg name="odom_frame" default="odom"/>
  <arg name="trajectory_file" default="" description="A TUM file that is written on exit"/>
  <arg name="log" default="" description="Shows what the estimators decide: error, warn, info, debug or trace"/>
  <arg name="namespace" default="/"/>
  <arg name="rviz" default="false" description="Whether to start RViz"/>
  <arg name="use_sim_time" default="false"/>

  <!-- The mapper takes seconds for each minute walked to write its map, and must not be killed meanwhile. -->
  <let name="sigterm_timeout" value="600"/>
  <include file="$(find-pkg-share surefoot)/launch/middleware.launch.xml"/>

  <group>
    <set_parameter name="use_sim_time" value="$(var use_sim_time)"/>
    <set_remap from="points" to="$(var points)"/>
    <set_remap from="imu" to="$(var imu)"/>
    <set_remap from="joint_states" to="$(var joint_states)"/>
    <set_remap from="odom" to="$(var odom)"/>
    <set_remap from="fix" to="$(var fix)"/>

    <node pkg="surefoot" exec="lidar_odometry" namespace="$(var namespace)" output="screen">
      <param from="$(find-pkg-share surefoot)/config/nodes.yaml" allow_substs="true"/>
    </node>
    <node pkg="surefoot" exec="camera_frontend" namespace="$(var namespace)" output="screen">
      <param from="$(find-pkg-share surefoot)/config/nodes.yaml" allow_substs="true"/>
    </node>
    <node pkg="surefoot" exec="event_odometry" namespace="$(var namespace)" output="screen">
      <param from="$(find-pkg-share surefoot)/config/nodes.yaml" allow_substs="true"/>
    </node>
    <node pkg="surefoot" exec="backend" namespace="$(var namespace)" output="screen">
      <param from="$(find-pkg-share surefoot)/config/nodes.yaml" allow_substs="true"/>
    </node>
    <node pkg="surefoot" exec="mapper" namespace="$(var namespace)" output="screen" if="$(var map)">
      <param from="$(find-pkg-share surefoot)/config/nodes.yaml" allow_substs="true"/>
    </node>
    <node pkg="surefoot" exec="segmenter" namespace="$(var namespace)" output="screen" if="$(var map)">
      <param from="$(find-pkg-share surefoot)/config/nodes.yaml" allow_substs="true"/>
    </node>
    <node pkg="rviz2" exec="rviz2" namespace="$(var namespace)" if="$(var rviz)"
          args="-d $(find-pkg-share surefoot)/config/surefoot.rviz -f $(var map_frame)"/>
  </group>
</launch>
