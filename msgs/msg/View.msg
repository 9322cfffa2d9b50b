# The features in one camera's frame.

# The camera's place in FrameTracks.body_from_cameras.
uint32 camera
# In order of their ids; none if the camera is blind.
Feature[] features
# About twice a second if loops are closed; else none.
Keypoint[] keypoints
