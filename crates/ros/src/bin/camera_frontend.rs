//! The `camera_frontend` node.

fn main() -> std::process::ExitCode {
    surefoot_ros::main_at_low_priority("camera_frontend", surefoot_ros::camera_frontend)
}
