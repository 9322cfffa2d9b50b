"""The mapper's node goes on while it saves."""

import os
import unittest

import launch_files
from geometry_msgs.msg import Point, Pose, PoseStamped
from recordings import walk
from robot import Robot, seconds
from surefoot_msgs.srv import SaveAtlas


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
