# Hands the launch arguments to the nodes. Each node reads the parameters that concern it.
/**:
  ros__parameters:
    config: "$(var config)"
    calib: "$(var calib)"
    urdf: "$(var urdf)"
    use: "$(var use)"
    cameras: "$(var cameras)"
    loops: "$(var loops)"
    map: "$(var map)"
    map_folder: "$(var map_folder)"
    atlas: "$(var atlas)"
    extend: "$(var extend)"
    radius: "$(var radius)"
    tf: "$(var tf)"
    map_frame: "$(var map_frame)"
    odom_frame: "$(var odom_frame)"
    trajectory_file: "$(var trajectory_file)"
    log: "$(var log)"
