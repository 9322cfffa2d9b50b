# What the cameras saw at one instant.

# The stamp is on the cameras' clock. The frame is the body's: the IMU's, or without one, the base's.
std_msgs/Header header
# The extrinsics in that frame of every camera's optical frame.
geometry_msgs/Pose[] body_from_cameras
# Exactly one for each camera that took a frame then.
View[] views
