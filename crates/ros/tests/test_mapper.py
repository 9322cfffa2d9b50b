"""The mapper's node gives the steps ahead, and goes on while it saves."""

import os
import unittest
from types import SimpleNamespace

import launch_files
import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Pose, PoseStamped
from nav_msgs.msg import Odometry
from recordings import Record, walk
from robot import Robot, seconds
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header
from surefoot_msgs.srv import SaveAtlas


def before_a_kerb(count):
    """Poses of a base 0.6 m over the ground, and its clouds of a kerb 0.15 m high and 1.5 m ahead."""
    along, across = (
        axis.ravel() for axis in np.meshgrid(np.arange(0.4, 2.6, 0.02), np.arange(-0.8, 0.8, 0.02))
    )
    points = np.column_stack([along, across, np.where(along < 1.5, -0.6, -0.45)]).astype("<f4")
    fields = [
        PointField(name=name, offset=4 * i, datatype=PointField.FLOAT32, count=1)
        for i, name in enumerate("xyz")
    ]
    for tenths in range(count):
        stamp = Time(sec=100 + tenths // 10, nanosec=tenths % 10 * 10**8)
        pose = Odometry(header=Header(stamp=stamp, frame_id="world"), child_frame_id="base_link")
        pose.pose.pose.position.z = 0.6
        cloud = PointCloud2(
            header=Header(stamp=stamp, frame_id="base_link"), fields=fields, data=points.tobytes()
        )
        cloud.height, cloud.width, cloud.point_step, cloud.row_step = 1, len(points), 12, points.nbytes
        yield Record(seconds(stamp), "/theirs", "nav_msgs/Odometry", pose)
        yield Record(seconds(stamp), "/points", "sensor_msgs/PointCloud2", cloud)


class Steps(unittest.TestCase):
    def test_a_kerb_ahead_is_given_with_its_rise_and_distance(self):
        robot = Robot(launch_files.read("mapper"))
        self.addCleanup(robot.close)
        topic = "/surefoot/steps"
        robot.listen(topic, "surefoot_msgs/Steps")
        records = list(before_a_kerb(40))
        robot.advertise(SimpleNamespace(records=records))
        robot.start("mapper")
        robot.wait_for(
            lambda: {"received /theirs", "received /points"} <= set(robot.values("mapper")), "the inputs"
        )
        robot.play(records)
        robot.wait_for(lambda: any(own.steps for own in robot.messages(topic)), "a step")
        [kerb] = next(own.steps for own in robot.messages(topic) if own.steps)
        self.assertAlmostEqual(kerb.rise, 0.15, delta=0.01)
        self.assertAlmostEqual(kerb.distance, 1.5, delta=0.05)
        self.assertGreater(kerb.left.y - kerb.right.y, 1.2)


class Saving(unittest.TestCase):
    def test_the_rolling_map_goes_on_while_a_save_is_held_up_and_only_the_newest_goal_waits(self):
        trot = walk("quadruped", 12)
        folder = trot.folder / "held"
        folder.mkdir()
        robot = Robot(launch_files.read("quadruped", use="lidar,imu,depth", map_folder=str(folder)))
        self.addCleanup(robot.close)
        rolling = "/surefoot/occupancy"
        plans = "/surefoot/plan"
        robot.listen(rolling, "nav_msgs/OccupancyGrid")
        robot.listen(plans, "nav_msgs/Path")
        goals = robot.ros.create_publisher(PoseStamped, "/goal_pose", 10)
        client = robot.ros.create_client(SaveAtlas, "/surefoot/save_map")
        robot.advertise(trot)
        robot.start("lidar_odometry", "backend", "mapper")
        robot.wait_until_subscribed()
        robot.wait_for(lambda: client.service_is_ready() and goals.get_subscription_count(), "the tools")
        robot.play(trot.between(0, 5))
        robot.wait_for(lambda: int(robot.values("mapper").get("views", 0)) > 0, "the first views")

        # The second file of a save is a pipe, which holds the save up until someone reads it.
        pid = robot.processes["mapper"].pid
        first = folder / f".map.ply.{pid}.partial"
        gate = folder / f".map.pcd.{pid}.partial"
        os.mkfifo(gate)
        held = client.call_async(SaveAtlas.Request())
        robot.wait_for(first.exists, "the save")
        for x in 100.0, 200.0, 300.0:
            goals.publish(PoseStamped(pose=Pose(position=Point(x=x))))
        later = trot.between(5, 8)
        robot.play(later)

        def has_followed():
            return any(seconds(grid.header.stamp) > later[-1].time - 1 for grid in robot.messages(rolling))

        robot.wait_for(has_followed, "the rolling map")
        robot.wait_for(lambda: robot.values("mapper").get("replaced_goals") == "2", "the goals")
        self.assertFalse(held.done() or robot.heard[plans])

        gate.read_bytes()
        robot.wait_for(held.done, "the reply")
        robot.wait_for(lambda: robot.says("mapper", "the goal at 300.00"), "the plan")
        self.assertEqual(robot.stop("mapper"), 0)
        self.assertTrue((folder / "map.pcd").is_file())
