<launch>
  <!-- The mapper alone, on the poses of any nav_msgs/Odometry whose z is up. docs/ros.md explains each argument. -->
  <arg name="config" default="$(find-pkg-share surefoot)/config/rig.yaml" description="The rig file"/>
  <arg name="urdf" default="" description="A URDF file; by default robot_description"/>
  <arg name="use" default="lidar,depth" description="The sensors; also legs, to mask them"/>
  <arg name="odom" default="odom" description="The odometry's topic; by default the only one"/>
  <arg name="map_folder" default="" description="A folder for the map's files, which are written on exit"/>
  <arg name="segment" default="false" description="Whether to find people, objects and rooms; downloads its models once"/>
  <arg name="taught" default="" description="A lesson from surefoot teach; turns the segmenter on"/>
  <arg name="rooms" default="" description="Kinds of room in plain words, separated by commas; turns the segmenter on"/>
  <arg name="models" default="" description="A folder with the segmenter's models; by default the Hugging Face hub"/>
  <arg name="log" default="" description="Shows what the mapper decides: error, warn, info, debug or trace"/>
  <arg name="namespace" default="/"/>
  <arg name="use_sim_time" default="false"/>

  <!-- The mapper takes seconds for each minute walked to write its map, and must not be killed meanwhile. -->
  <let name="sigterm_timeout" value="600"/>
  <include file="$(find-pkg-share surefoot)/launch/middleware.launch.xml"/>
  <set_remap from="odom" to="$(var odom)"/>

  <node pkg="surefoot" exec="mapper" namespace="$(var namespace)" output="screen">
    <param name="alone" value="true"/>
    <param name="config" value="$(var config)"/>
    <param name="urdf" value="'$(var urdf)'"/>
    <param name="use" value="$(var use)"/>
    <param name="map_folder" value="'$(var map_folder)'"/>
    <param name="segment" value="$(var segment)"/>
    <param name="taught" value="'$(var taught)'"/>
    <param name="rooms" value="'$(var rooms)'"/>
    <param name="log" value="'$(var log)'"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>
  <node pkg="surefoot" exec="segmenter" namespace="$(var namespace)" output="screen">
    <param name="config" value="$(var config)"/>
    <param name="segment" value="$(var segment)"/>
    <param name="taught" value="'$(var taught)'"/>
    <param name="rooms" value="'$(var rooms)'"/>
    <param name="models" value="'$(var models)'"/>
    <param name="log" value="'$(var log)'"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>
</launch>
