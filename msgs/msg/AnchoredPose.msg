# A sensor's pose against a keyframe of its front end, with what that sensor alone knows of it.

# The stamp is on the IMU's clock. The frame is the body's: the IMU's, or without one, the base's.
std_msgs/Header header
# The sensor's extrinsics in that frame.
geometry_msgs/Pose body_from_sensor

# The keyframe's name: the stamp of its own anchored pose.
builtin_interfaces/Time keyframe
# The name of its map's first keyframe. Places in different maps are unrelated.
builtin_interfaces/Time map
# The keyframe's pose in that map.
geometry_msgs/Pose map_from_keyframe

# The measured pose.
geometry_msgs/Pose keyframe_from_sensor
# The inverse covariance of a step along the sensor's axes: rotation in rad, then translation in m.
# It is symmetric and positive semi-definite, and zero in degenerate directions.
float64[36] information
