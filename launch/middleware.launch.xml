<launch>
  <!-- Gives the middleware room for large messages, unless the user has chosen a profile. -->
  <let name="fastdds_if_localhost_only_" value="fastdds.xml"/>
  <let name="fastdds_if_localhost_only_0" value="fastdds.xml"/>
  <let name="fastdds_if_localhost_only_1" value="fastdds_localhost.xml"/>
  <let name="fastdds" value="$(var fastdds_if_localhost_only_$(env ROS_LOCALHOST_ONLY 0))"/>
  <set_env name="FASTRTPS_DEFAULT_PROFILES_FILE"
           value="$(env FASTRTPS_DEFAULT_PROFILES_FILE $(find-pkg-share surefoot)/config/$(var fastdds))"/>
  <set_env name="CYCLONEDDS_URI" value="$(env CYCLONEDDS_URI file://$(find-pkg-share surefoot)/config/cyclonedds.xml)"/>
</launch>
