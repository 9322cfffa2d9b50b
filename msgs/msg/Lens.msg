# How a tracked camera forms its images, as it was given.

# The parameters are xi and OpenCV's k1 k2 p1 p2 k3 k4 k5 k6. With xi at zero it is a pinhole.
uint8 UNIFIED = 0
# They are k1 k2 k3 k4.
uint8 EQUIDISTANT = 1
# They are xi and alpha.
uint8 DOUBLE_SPHERE = 2
# They are alpha and beta.
uint8 ENHANCED = 3

uint8 model
float64[] parameters
# fx fy cx cy in pixels. The bearings in FrameTracks are made with these, whatever has been estimated since.
float64[4] intrinsics
uint32 width
uint32 height
# Seconds from the first row to the last; zero for a global shutter.
float64 readout
# Its intrinsics are not estimated.
bool is_fixed
# Its images are made from events, in part or whole. The backend then leaves out the event odometry's poses.
bool has_events
