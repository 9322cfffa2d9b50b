"""The backend's pose graph, which runs on a thread of its own, fed with odometry that the tests make up."""

import os
import tempfile
import unittest
from pathlib import Path
from types import SimpleNamespace

import launch_files
import numpy as np
from builtin_interfaces.msg import Time
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message
from recordings import Record, walk
from robot import Robot, message_class, seconds
from std_msgs.msg import Header
from surefoot_msgs.msg import AnchoredPose, Outline, SensorOutline, SensorPose

START = 100
# The odometry's rate in Hz.
RATE = 50


def header(step, frame=""):
    stamp = Time(sec=START + step // RATE, nanosec=step % RATE * (10**9 // RATE))
    return Header(stamp=stamp, frame_id=frame)


def odometry(step, x, y=0.0):
    message = Odometry(header=header(step), child_frame_id="base_link")
    message.pose.pose.position.x = x
    message.pose.pose.position.y = y
    return Record(START + step / RATE, "/odom", "nav_msgs/Odometry", message)


def from_front_end(step, topic, message):
    return Record(
        START + step / RATE, f"/surefoot/{topic}", f"surefoot_msgs/{type(message).__name__}", message
    )


def degenerate_pose():
    """The backend learns of a LiDAR by its first pose. This one constrains nothing."""
    return AnchoredPose(header=header(0, "base_link"))


def newest_pose_time(robot):
    heard = robot.heard["/surefoot/odometry"]
    return seconds(deserialize_message(heard[-1], Odometry).header.stamp) if heard else START


class GraphThread(unittest.TestCase):
    def start_backend(self, records, **arguments):
        robot = Robot(launch_files.read("quadruped", use="lidar,odometry", **arguments))
        self.addCleanup(robot.close)
        robot.advertise(SimpleNamespace(records=records))
        robot.start("backend")
        keys = {f"received {topic}" for topic in robot.publishers}
        robot.wait_for(lambda: keys <= set(robot.values("backend")), "subscriptions")
        publishers = robot.publishers.values()
        robot.wait_for(lambda: all(each.get_subscription_count() for each in publishers), "matches")
        return robot

    def test_poses_go_on_while_a_checkpoint_hangs_and_none_is_lost(self):
        folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        records = []
        for step in range(50 * RATE):
            records.append(odometry(step, step / RATE))
            if step == 0:
                records.append(from_front_end(step, "lidar_pose", degenerate_pose()))
            if step % RATE == 1:
                records.append(from_front_end(step, "outline", Outline(header=header(step))))
        robot = self.start_backend(records, map_folder=str(folder), trajectory_file=str(folder / "path.tum"))

        # The first checkpoint, after 10 s, writes its manifest into a pipe that nobody reads yet.
        gate = folder / f"atlas/graph/.manifest.json.{robot.processes['backend'].pid}.partial"
        gate.parent.mkdir(parents=True)
        os.mkfifo(gate)
        robot.play([record for record in records if record.time < START + 5])
        # Without an IMU, every pose comes from the smoother.
        for record in (record for record in records if record.time >= START + 5):
            robot.wait_for(lambda r=record: newest_pose_time(robot) > r.time - 0.5, "poses")
            robot.publishers[record.topic].publish(record.data)
        robot.wait_for(lambda: "shed places" in robot.values("backend"), "the count of what was shed")
        self.assertLess(robot.progress["backend"], START + 15)

        self.assertIn(b"surefoot-atlas", gate.read_bytes())
        robot.wait_for(lambda: robot.progress["backend"] > START + 49.8, "the graph to catch up")
        self.assertEqual(robot.stop("backend"), 0)
        self.assertTrue((folder / "atlas/graph/manifest.json").exists())
        times = np.loadtxt(folder / "path.tum")[:, 0]
        self.assertGreater(np.ptp(times), 48)
        self.assertLess(np.diff(times).max(), 0.15)

    def test_a_further_lidar_closes_a_loop_and_other_names_are_counted(self):
        """The robot goes 7 m out and back to where it stood, while its odometry slides 12 cm aside."""
        cloud = next(record for record in walk("courtyard", 14).records if record.topic == "/lidar/points")
        cloud = deserialize_message(cloud.data, message_class(cloud.type_name))
        points = np.frombuffer(cloud.data, np.float32).reshape(-1, 4)[::3, :3].ravel().tolist()
        records = []
        for step in range(750):
            share = min(step / 600, 1)
            records.append(odometry(step, 7 * np.sin(np.pi * share), 0.12 * share))
            if step == 0:
                for name in "lidar_2", "imu", "sonar":
                    pose = SensorPose(sensor=name, pose=degenerate_pose())
                    records.append(from_front_end(step, "sensor_poses", pose))
            if step in (1, 300, 600):
                for name in "lidar_2", "events":
                    outline = SensorOutline(sensor=name, outline=Outline(header=header(step), points=points))
                    records.append(from_front_end(step, "sensor_outlines", outline))
        robot = self.start_backend(records)
        robot.play(records)
        robot.wait_for_status_at(records[-1].time)
        values = robot.values("backend")
        self.assertEqual(values["loops"], "1")
        self.assertEqual(values["dropped as unknown sensor /surefoot/sensor_poses"], "2")
        self.assertEqual(values["dropped as unknown sensor /surefoot/sensor_outlines"], "3")
