//! The `mapper` node.

fn main() -> std::process::ExitCode {
    surefoot_ros::main_giving_way("mapper", surefoot_ros::mapper)
}
