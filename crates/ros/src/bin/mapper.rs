//! The `mapper` node.

fn main() -> std::process::ExitCode {
    surefoot_ros::main_at_low_priority("mapper", surefoot_ros::mapper)
}
