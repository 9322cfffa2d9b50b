# Dense stereo's points, each with its own uncertainty.

Ranges ranges
# The standard deviation of each point's range, in m.
float32[] sigmas
