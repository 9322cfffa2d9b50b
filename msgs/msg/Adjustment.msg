# A number for each thing that can be calibrated: a change of the given calibration, or its standard deviation.

# About the sensor's own axes, in rad.
float64[3] rotation
# Along the axes that the sensor was given, in m.
float64[3] position
# Along x and y, as a share of the given focal length.
float64[2] focal
# The principal point, in units of the given focal length.
float64[2] centre
# Seconds to add to the sensor's stamps to get the IMU's.
float64 time_offset
# Seconds from an image's first row to its last.
float64 readout
# The share by which depths are to be lengthened.
float64 scale
# Row after row, what is added to the identity to make the matrix that corrects the gyro's scales and axes.
float64[9] gyro_matrix
# The same for the accelerometer.
float64[9] accel_matrix
