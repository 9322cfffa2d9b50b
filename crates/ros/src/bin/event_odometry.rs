//! The `event_odometry` node.

fn main() -> std::process::ExitCode {
    surefoot_ros::main_giving_way("event_odometry", surefoot_ros::event_odometry)
}
