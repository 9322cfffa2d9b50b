cmake_minimum_required(VERSION 3.16)
project(diagnostic_msgs)

foreach(package ament_cmake rosidl_default_generators std_msgs)
  find_package(${package} REQUIRED)
endforeach()
file(GLOB interfaces RELATIVE ${PROJECT_SOURCE_DIR} CONFIGURE_DEPENDS msg/*.msg srv/*.srv)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces} DEPENDENCIES std_msgs)
ament_package()
