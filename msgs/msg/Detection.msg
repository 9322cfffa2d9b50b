# A box around an object.

# Its class's label in the map, which is not zero.
uint16 label
float32 confidence
# As shares of the frame's width and height, from 0 to 1.
float32 left
float32 top
float32 right
float32 bottom
