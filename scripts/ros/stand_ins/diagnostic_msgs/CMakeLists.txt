cmake_minimum_required(VERSION 3.16)
project(diagnostic_msgs)
include(../interfaces.cmake)
