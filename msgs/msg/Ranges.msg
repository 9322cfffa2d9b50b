# Points that a front end measured from one place: a de-skewed scan, or dense stereo.

# The stamp is on the IMU's clock. The frame is the base's.
std_msgs/Header header
geometry_msgs/Pose base_from_sensor
# A range r errs by noise[0] + noise[1] * r * r, in m: one standard deviation.
float32[2] noise
# x, y and z of each point in the sensor's frame, in m.
float32[] points
