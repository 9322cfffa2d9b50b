# An anchored pose that names its sensor, for rigs with several LiDARs.

# As in Health.sources: lidar_2, lidar_3 and so on.
string sensor
AnchoredPose pose
