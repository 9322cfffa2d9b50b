//! The `backend` node.

fn main() -> std::process::ExitCode {
    surefoot_ros::main("backend", surefoot_ros::backend)
}
