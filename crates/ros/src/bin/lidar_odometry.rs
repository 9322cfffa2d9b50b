//! The `lidar_odometry` node.

fn main() -> std::process::ExitCode {
    surefoot_ros::main_at_low_priority("lidar_odometry", surefoot_ros::lidar_odometry)
}
