# Lets colcon build the nodes and the command with cargo, and install them with their launch files.
cmake_minimum_required(VERSION 3.16)
project(surefoot NONE)
find_package(ament_cmake REQUIRED)
find_program(CARGO cargo HINTS $ENV{HOME}/.cargo/bin)
if(NOT CARGO)
  message(FATAL_ERROR "Rust is not installed. Run scripts/install-tools.sh in the repository.")
endif()

get_filename_component(repository ${PROJECT_SOURCE_DIR}/../.. ABSOLUTE)
set(built ${PROJECT_BINARY_DIR}/cargo/release)
add_custom_target(cargo_build ALL
  COMMAND ${repository}/scripts/ros/with-interfaces.sh
          ${CARGO} build --locked --release --workspace --target-dir ${PROJECT_BINARY_DIR}/cargo
  WORKING_DIRECTORY ${repository})

foreach(executable backend camera_frontend event_odometry lidar_odometry mapper play segmenter)
  install(PROGRAMS ${built}/${executable} DESTINATION lib/${PROJECT_NAME})
endforeach()
install(PROGRAMS ${built}/surefoot DESTINATION bin)
install(DIRECTORY ${repository}/config ${repository}/launch ${repository}/urdf DESTINATION share/${PROJECT_NAME})
ament_package()
