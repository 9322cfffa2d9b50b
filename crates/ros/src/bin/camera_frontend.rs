//! The `camera_frontend` node.

fn main() -> std::process::ExitCode {
    surefoot_ros::main_giving_way("camera_frontend", surefoot_ros::camera_frontend)
}
