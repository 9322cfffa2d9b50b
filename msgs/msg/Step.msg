# The straight upper edge of a step or a kerb. All is in m.

# Its ends as far as they have been seen, to the left and to the right of a robot that faces it.
geometry_msgs/Point left
geometry_msgs/Point right
# The height of the ground beyond it, over the ground before it: negative for a step down.
float64 rise
# The level distance from the base to its nearest point.
float64 distance
# The standard deviations of its place across its line, and of its height.
float64 position_sigma
float64 height_sigma
