# What one node knows of the sensors' calibration.

# It takes effect for what is measured after the stamp. The frame is the base's.
std_msgs/Header header
# The sensor that was last found to have moved on the rig, and when; empty if none has.
string knocked
builtin_interfaces/Time knocked_at
SensorCalibration[] sensors
