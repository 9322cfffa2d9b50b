<launch>
  <!-- The mapper alone, on the poses of any nav_msgs/Odometry whose z is up. docs/ros.md explains each argument. -->
  <arg name="config" default="$(find-pkg-share surefoot)/config/rig.yaml" description="The rig file"/>
  <arg name="urdf" default="" description="A URDF file; by default robot_description"/>
  <arg name="use" default="lidar,depth" description="The sensors; also legs, to mask them"/>
  <arg name="odom" default="odom" description="The odometry's topic; by default the only one"/>
  <arg name="map_folder" default="" description="A folder for the map's files, which are written on exit"/>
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
    <param name="log" value="'$(var log)'"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>
</launch>
