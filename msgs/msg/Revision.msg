# What the backend has learnt of poses that it has already published.

# The frame is the map's.
std_msgs/Header header
# The base's poses that have just become final, in the smoother's frame, which drifts and is never revised.
geometry_msgs/PoseStamped[] settled
# For every keyframe, that frame's pose in the map. A pose between two keyframes follows both.
geometry_msgs/PoseStamped[] corrections
# The backend has found its place in the atlas that it was given, so that the map is that atlas's.
bool is_localised
