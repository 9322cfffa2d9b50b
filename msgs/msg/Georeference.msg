# Where the frame in the header lies on Earth. Its z is up.

std_msgs/Header header
# Its origin, in degrees and in m above the WGS 84 ellipsoid.
float64 latitude
float64 longitude
float64 altitude
# The standard deviation of that along the ground, in m.
float64 origin_sigma
# From east to its x axis, anticlockwise, in rad.
float64 heading
# Its standard deviation, which is large until the robot has gone some way.
float64 heading_sigma
