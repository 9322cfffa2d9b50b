# What the segmenter has found in one frame. It may reach the mapper up to 4 s after that frame.
# A place in the frame is given as shares of its width and height, from its top left corner.
# Confidences and scores are from 0 to 1.

# The frame's own stamp, and its camera's optical frame.
std_msgs/Header header
# The topic that the frame came on.
string topic
# The taught classes over the whole frame, row after row, at a size of their own: at most a million pixels.
# Both lists are empty if none were taught. The label zero is unknown.
uint32 width
uint16[] labels
float32[] confidences
# At most 100.
Detection[] detections
# At most 4, the likeliest first. What they leave of 1 is for any other room.
RoomScore[] rooms
