"""The nodes ride a lift, and name and correct a sensor's fault, as the command does."""

import itertools
import unittest
from types import SimpleNamespace

import launch_files
from rclpy.serialization import deserialize_message, serialize_message
from recordings import walk
from robot import Robot, message_class
from surefoot_msgs.msg import Health


def changed(records, topic, change):
    for record in records:
        if record.topic == topic:
            message = deserialize_message(record.data, message_class(record.type_name))
            change(message)
            yield record._replace(data=serialize_message(message))
        elif not record.topic.startswith(("/cam", "/depth")):
            yield record


class Faults(unittest.TestCase):
    def launch(self, records):
        robot = Robot(launch_files.read("quadruped", use="lidar,imu"))
        self.addCleanup(robot.close)
        robot.advertise(SimpleNamespace(records=records))
        robot.start("lidar_odometry", "backend")
        robot.wait_until_subscribed()
        return robot

    def test_a_lift_is_ridden_and_kept_out_of_the_map(self):
        ride = walk("lift", 16)
        robot = self.launch(ride.records)
        robot.listen("/surefoot/in_lift", "std_msgs/Bool")
        robot.start("mapper")
        robot.wait_for(lambda: "received /surefoot/in_lift" in robot.values("mapper"), "the mapper")
        robot.play(ride.records, lead=0.9)
        robot.wait_for_pose_at(ride.truth[-1, 0])

        path = robot.path()
        self.assertAlmostEqual(path[-1, 3] - path[0, 3], 5.5, delta=0.2)
        flags = [message.data for message in robot.messages("/surefoot/in_lift")]
        self.assertEqual([flag for flag, _ in itertools.groupby(flags)], [False, True, False])
        self.assertIn((Health.DEGRADED, "in a lift"), robot.healths())
        robot.wait_for(lambda: int(robot.values("mapper").get("while_lost", 0)) > 30, "the ride's scans")

    def test_a_lidars_clock_is_named_and_corrected(self):
        def set_back(cloud):
            stamp = cloud.header.stamp
            stamp.sec, stamp.nanosec = divmod(stamp.sec * 10**9 + stamp.nanosec - 200_000_000, 10**9)

        trot = walk("quadruped", 12)
        records = list(changed(trot.records, "/lidar/points", set_back))
        robot = self.launch(records)
        robot.play(records, lead=0.6)
        robot.wait_for_pose_at(trot.truth[-1, 0])
        robot.wait_for(lambda: robot.says("lidar_odometry", "behind the IMU's"), "the diagnosis")
        offset = robot.status["lidar_odometry"].message.split("its clock is ")[1].split()[0]
        self.assertAlmostEqual(float(offset), 0.2, delta=0.005)
        path = robot.path()
        self.assertLess(trot.error(path[path[:, 0] > trot.start + 9]), 0.01)
        self.assertEqual(robot.healths()[-1][0], Health.GOOD)

    def test_a_negated_accelerometer_is_named_and_the_pose_is_not_called_good(self):
        def negate(imu):
            force = imu.linear_acceleration
            force.x, force.y, force.z = -force.x, -force.y, -force.z

        trot = walk("quadruped", 12)
        records = list(changed(trot.records, "/imu", negate))
        robot = self.launch(records)
        robot.play(records)
        robot.wait_for(lambda: robot.says("lidar_odometry", "sign is flipped"), "the diagnosis")
        robot.wait_for(lambda: robot.healths()[-1][0] == Health.LOST, "the health")
