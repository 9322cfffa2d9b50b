<launch>
  <!-- Plays a bag through the nodes. All arguments of nodes.launch.xml apply. -->
  <arg name="bag" description="A ROS 2 bag"/>
  <arg name="rate" default="1.0" description="1 is real time"/>
  <arg name="loop" default="false"/>
  <arg name="rviz" default="true" description="Whether to start RViz"/>
  <arg name="use_sim_time" default="true"/>
  <include file="$(find-pkg-share surefoot)/launch/nodes.launch.xml"/>

  <node pkg="surefoot" exec="play" output="screen">
    <param name="bag" value="$(var bag)"/>
    <param name="rate" value="$(var rate)"/>
    <param name="loop" value="$(var loop)"/>
  </node>
</launch>
