# A few thousand points of a de-skewed scan, from which the backend makes a scan descriptor for place recognition.

# The stamp is that of the scan's anchored pose. The frame is the LiDAR's.
std_msgs/Header header
# x, y and z of each point, in m.
float32[] points
