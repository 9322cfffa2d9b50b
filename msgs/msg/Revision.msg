# What the backend has learnt of poses that it has already published.

# The frame is the map's.
std_msgs/Header header
# The base's smoothed poses that have just become final, in order of time. They are in the smoother's frame, which
# drifts and is never revised.
geometry_msgs/PoseStamped[] settled
# For every keyframe in order of time, that frame's pose in the map. Between keyframes, it is interpolated.
geometry_msgs/PoseStamped[] corrections
# The backend has localised in the atlas that it was given, so the map frame is that atlas's.
bool is_localised
