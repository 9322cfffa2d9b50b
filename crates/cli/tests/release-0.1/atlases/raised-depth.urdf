<robot name="raised_depth_camera">
  <link name="base_link"/>
  <link name="depth"/>
  <joint name="depth_joint" type="fixed">
    <parent link="base_link"/><child link="depth"/><origin xyz="0.096 0 0.4" rpy="-1.918 -0.009 -1.587"/>
  </joint>
</robot>
