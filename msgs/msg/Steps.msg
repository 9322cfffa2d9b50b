# The steps and kerbs ahead of the base. None is sent while the estimate is lost.

# The stamp is the pose's. The frame is odom.
std_msgs/Header header
# The nearest first. Ground that has not been seen has no steps, so an empty list does not mean that the way is level.
Step[] steps
