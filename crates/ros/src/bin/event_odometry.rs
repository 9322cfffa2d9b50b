//! The `event_odometry` node.

fn main() -> std::process::ExitCode {
    surefoot_ros::main_at_low_priority("event_odometry", surefoot_ros::event_odometry)
}
