//! The `camera_frontend` node.

fn main() -> std::process::ExitCode {
    surefoot_ros::main("camera_frontend", surefoot_ros::camera_frontend)
}
