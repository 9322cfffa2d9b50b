//! The `lidar_odometry` node.

fn main() -> std::process::ExitCode {
    surefoot_ros::main("lidar_odometry", surefoot_ros::lidar_odometry)
}
