# The features in one camera's frame.

# The camera's place in FrameTracks.body_from_cameras.
uint32 camera
# In rising order of their ids, each once; none if the camera sees nothing.
Feature[] features
# About twice a second if loops are closed; else none.
Keypoint[] keypoints
