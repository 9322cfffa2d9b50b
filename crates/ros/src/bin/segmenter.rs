//! The `segmenter` node.

fn main() -> std::process::ExitCode {
    surefoot_ros::main_at_low_priority("segmenter", surefoot_ros::segmenter)
}
