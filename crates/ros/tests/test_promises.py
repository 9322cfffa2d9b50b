"""The topics, services and parameters of release 0.1. More may come, but these never change."""

import subprocess
import unittest

import launch_files
from recordings import PROGRAMS
from robot import Robot

TOPICS = {
    "lidar_odometry": {
        "/surefoot/lidar_pose": "surefoot_msgs/msg/AnchoredPose",
        "/surefoot/outline": "surefoot_msgs/msg/Outline",
        "/surefoot/ranges": "surefoot_msgs/msg/Ranges",
        "/surefoot/scan": "sensor_msgs/msg/PointCloud2",
    },
    "camera_frontend": {
        "/surefoot/ranges": "surefoot_msgs/msg/Ranges",
        "/surefoot/tracks": "surefoot_msgs/msg/FrameTracks",
    },
    "event_odometry": {
        "/surefoot/event_picture": "sensor_msgs/msg/Image",
        "/surefoot/event_pose": "surefoot_msgs/msg/AnchoredPose",
    },
    "backend": {
        "/surefoot/georeference": "surefoot_msgs/msg/Georeference",
        "/surefoot/health": "surefoot_msgs/msg/Health",
        "/surefoot/markers": "visualization_msgs/msg/MarkerArray",
        "/surefoot/odometry": "nav_msgs/msg/Odometry",
        "/surefoot/path": "nav_msgs/msg/Path",
        "/surefoot/revision": "surefoot_msgs/msg/Revision",
        "/tf": "tf2_msgs/msg/TFMessage",
    },
    "mapper": {
        "/surefoot/grid_map": "grid_map_msgs/msg/GridMap",
        "/surefoot/occupancy": "nav_msgs/msg/OccupancyGrid",
        "/surefoot/plan": "nav_msgs/msg/Path",
        "/surefoot/surfaces": "sensor_msgs/msg/PointCloud2",
        "/surefoot/terrain": "sensor_msgs/msg/PointCloud2",
    },
}
SERVICES = {
    "/surefoot/save_graph": "surefoot_msgs/srv/SaveAtlas",
    "/surefoot/save_map": "surefoot_msgs/srv/SaveAtlas",
    "/surefoot/save_trajectory": "surefoot_msgs/srv/SaveTrajectory",
}
# A node that refuses a wrong value still reads the parameter.
WRONG_VALUES = {
    "backend": ["atlas:=nowhere", "extend:=half", "loops:=half", "tf:=half"],
    "camera_frontend": ["calib:=nowhere", "map:=half"],
    "lidar_odometry": ["config:=nowhere", "threads:=half", "urdf:=nowhere", "use:=half"],
    "mapper": ["alone:=half", "radius:=half"],
    "play": ["bag:=nowhere", "loop:=half", "rate:=half"],
}


class Promises(unittest.TestCase):
    def start(self, names, use):
        robot = Robot(launch_files.read("nodes", use=use))
        self.addCleanup(robot.close)
        robot.start(*names)
        return robot

    def assert_publishes(self, name, use):
        robot = self.start([name], use)
        topics = TOPICS[name] | {
            "/diagnostics": "diagnostic_msgs/msg/DiagnosticArray",
            f"/{name}/progress": "builtin_interfaces/msg/Time",
        }
        for topic, type_name in topics.items():
            robot.wait_for(lambda t=topic: name in published_types(robot, t), f"{name} on {topic}")
            self.assertEqual(published_types(robot, topic)[name], type_name, topic)

    def test_the_lidar_odometry_keeps_its_topics(self):
        self.assert_publishes("lidar_odometry", "lidar,imu")

    def test_the_camera_front_end_keeps_its_topics(self):
        self.assert_publishes("camera_frontend", "cameras,imu")

    def test_the_event_odometry_keeps_its_topics(self):
        self.assert_publishes("event_odometry", "events,imu")

    def test_the_backend_keeps_its_topics(self):
        self.assert_publishes("backend", "lidar,imu,gnss")

    def test_the_mapper_keeps_its_topics(self):
        self.assert_publishes("mapper", "lidar,imu,depth")

    def test_the_services_keep_their_names_and_types(self):
        robot = self.start(["backend", "mapper"], "lidar,imu,depth")
        for service, type_name in SERVICES.items():
            robot.wait_for(lambda s=service: s in offered_types(robot), service)
            self.assertEqual(offered_types(robot)[service], [type_name], service)

    def test_the_parameters_are_still_read(self):
        for name, parameters in WRONG_VALUES.items():
            for parameter in parameters:
                command = [PROGRAMS / name, "--ros-args", "--disable-external-lib-logs", "-p", parameter]
                result = subprocess.run(command, capture_output=True, text=True, timeout=60, check=False)
                self.assertEqual(result.returncode, 2, parameter)
                self.assertIn(parameter.split(":=")[1], result.stderr, parameter)


def published_types(robot, topic):
    """The type that each node publishes on a topic."""
    return {found.node_name: found.topic_type for found in robot.ros.get_publishers_info_by_topic(topic)}


def offered_types(robot):
    return dict(robot.ros.get_service_names_and_types())
