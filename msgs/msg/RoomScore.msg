# How likely a frame is of one kind of room.

# Such as "kitchen": 1 to 60 characters.
string name
float32 score
