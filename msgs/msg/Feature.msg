# A point of the scene, as one camera sees it.

# The same in every frame and every camera that sees the point.
uint64 id
# Its x and y in the image; pixel centres are at integers.
float32[2] pixel
# Its unit direction in the optical frame.
float64[3] bearing
# The image's scale there.
float64 pixels_per_radian
