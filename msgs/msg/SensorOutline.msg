# The points for a scan descriptor that name their sensor, for rigs with several LiDARs.

# As in SensorPose.
string sensor
Outline outline
