# How far the estimate can be trusted.

# There is no estimate yet.
uint8 INITIALISING=0
# Every source is good.
uint8 GOOD=1
# Some source is not, or the rig is in a lift, but the estimate holds.
uint8 DEGRADED=2
# The pose may have strayed by 0.15 m in the last two seconds. Do not place a foot by it.
uint8 LOST=3

# The stamp is that of the newest state.
std_msgs/Header header
uint8 state
# Why it is not good, for people.
string reason
# Among imu, lidar, cameras, events, legs, odometry and gnss, and lidar_2 and so on for further LiDARs; more may come.
string[] sources
# For each source: good, silent, blind (degenerate in some direction) or set aside (rejected as inconsistent).
string[] statuses
