cmake_minimum_required(VERSION 3.16)
project(grid_map_msgs)
include(../interfaces.cmake)
