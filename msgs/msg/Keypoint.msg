# A corner that can be recognised in another session.

# Its unit direction in the optical frame.
float32[3] bearing
# The size of a pixel on the scale that it was found on, in rad.
float32 pixel_angle
# A binary descriptor: 256 comparisons of brightness around it.
uint64[4] descriptor
