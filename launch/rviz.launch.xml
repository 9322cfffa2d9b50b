<launch>
  <!-- RViz alone, for nodes that run elsewhere. -->
  <include file="$(find-pkg-share surefoot)/launch/middleware.launch.xml"/>
  <node pkg="rviz2" exec="rviz2" args="-d $(find-pkg-share surefoot)/config/surefoot.rviz"/>
</launch>
