# One sensor's calibration. A change counts from what the sensor was given.

# As in Health: lidar, lidar_2, cameras, cameras_2, depth and so on.
string sensor
# Its extrinsics on the base, as they are in use.
geometry_msgs/Pose base_from_sensor
# The same, as they were given.
geometry_msgs/Pose given
# One for a tracked camera; else none.
Lens[] lens
# The change that is in use.
Adjustment applied
# The change that fits the walk best, in use or not.
Adjustment best
# The standard deviations of that; zero for what is not estimated.
Adjustment sigmas
