//! The `lidar_odometry` node.

fn main() -> std::process::ExitCode {
    surefoot_ros::main_giving_way("lidar_odometry", surefoot_ros::lidar_odometry)
}
