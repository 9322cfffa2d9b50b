"""The nodes calibrate the rig between them, as the command does."""

import unittest
from types import SimpleNamespace

import launch_files
import numpy as np
from rclpy.qos import DurabilityPolicy, QoSProfile
from recordings import walk
from robot import Robot

OF_BACKEND = "/surefoot/calibration"
OF_MAPPER = "/surefoot/depth_calibration"
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class Calibration(unittest.TestCase):
    def test_a_drawings_errors_are_corrected_and_published(self):
        drawn = walk("drawn", 12)
        robot = Robot(launch_files.read("quadruped", use="lidar,cameras,depth,imu", calib=drawn.calib))
        self.addCleanup(robot.close)
        robot.advertise(SimpleNamespace(records=drawn.records))
        robot.start("lidar_odometry", "camera_frontend", "backend", "mapper")
        robot.wait_until_subscribed()
        robot.play(drawn.records, lead=0.3)
        robot.wait_for_pose_at(drawn.truth[-1, 0])

        # Both are latched, so a listener that comes afterwards still has them.
        sensors = {}
        for topic in (OF_BACKEND, OF_MAPPER):
            robot.listen(topic, "surefoot_msgs/Calibration", LATCHED)
            robot.wait_for(lambda topic=topic: robot.messages(topic), topic)
            sensors |= {own.sensor: own for own in robot.messages(topic)[-1].sensors}
        self.assertEqual(set(sensors), {"imu", "lidar", "cameras", "cameras_2", "depth"})
        self.assertEqual(max(abs(sensors.pop("imu").applied.gyro_matrix)), 0)
        for own in sensors.values():
            self.assertAlmostEqual(np.linalg.norm(own.applied.rotation), 0.03, delta=0.006, msg=own.sensor)
            self.assertLess(max(own.sigmas.rotation), 0.005, own.sensor)
        self.assertAlmostEqual(sensors["cameras"].applied.focal[0], 1 / 0.988 - 1, delta=0.004)
        self.assertAlmostEqual(sensors["depth"].applied.scale, 1 / 0.975 - 1, delta=0.005)
        self.assertGreater(sensors["lidar"].sigmas.time_offset, 0)
        robot.wait_for(lambda: robot.says("backend", "its calibration was off"), "the warning")
        robot.wait_for(lambda: int(robot.values("mapper").get("taken_back", 0)) > 0, "the first map to go")
        self.assertLess(drawn.error(robot.path()), 0.02)
