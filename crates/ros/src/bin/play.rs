//! The `play` node.

fn main() -> std::process::ExitCode {
    surefoot_ros::main("play", surefoot_ros::play)
}
