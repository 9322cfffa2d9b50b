"""The segmenter's node, and what the mapper makes of its results. Other tests have cached the models."""

import struct
import subprocess
import unittest
import zlib

import launch_files
from rclpy.serialization import deserialize_message
from recordings import PROGRAMS, walk
from robot import Robot
from sensor_msgs.msg import Image
from std_msgs.msg import String


def png(image):
    def chunk(body):
        return struct.pack(">I", len(body) - 4) + body + struct.pack(">I", zlib.crc32(body))

    rows = b"".join(b"\0" + bytes(image.data[y * image.step :][: image.step]) for y in range(image.height))
    head = b"IHDR" + struct.pack(">IIBBBBB", image.width, image.height, 8, 2, 0, 0, 0)
    return b"\x89PNG\r\n\x1a\n" + chunk(head) + chunk(b"IDAT" + zlib.compress(rows)) + chunk(b"IEND")


class Segmenter(unittest.TestCase):
    def test_a_taught_room_is_named_shown_and_planned_to(self):
        trot = walk("quadruped", 12)
        ward = trot.folder / "examples/rooms/ward"
        ward.mkdir(parents=True)
        for number, record in enumerate(
            [own for own in trot.between(0, 3) if own.topic == "/depth/colour"][::10]
        ):
            (ward / f"{number}.png").write_bytes(png(deserialize_message(record.data, Image)))
        lesson = trot.folder / "lesson"
        trot.surefoot("teach", trot.folder / "examples", "-o", lesson)
        rig = trot.folder / "segmenting.yaml"
        rig.write_text("segmenter: {frames_per_s: 1}")

        robot = Robot(
            launch_files.read("quadruped", use="lidar,imu,depth", config=str(rig), taught=str(lesson))
        )
        self.addCleanup(robot.close)
        scenes, names, plans = "/surefoot/segmentation", "/surefoot/names", "/surefoot/plan"
        robot.listen(scenes, "surefoot_msgs/Segmentation")
        robot.listen(names, "visualization_msgs/MarkerArray")
        robot.listen("/surefoot/classes", "sensor_msgs/PointCloud2")
        robot.listen(plans, "nav_msgs/Path")
        goals = robot.ros.create_publisher(String, "/surefoot/goal_name", 10)
        robot.advertise(trot)
        robot.start("lidar_odometry", "backend", "mapper", "segmenter")
        robot.wait_until_subscribed()
        robot.wait_for(lambda: f"received {scenes}" in robot.values("mapper"), "the mapper's subscription")
        robot.wait_for(goals.get_subscription_count, "the goals' subscription")
        # However slow the networks are here, no result is more than some seconds of sensor time late.
        robot.play(trot.between(0, 3.5))
        robot.wait_for(lambda: robot.heard[scenes], "a scene")
        for second in range(3):
            count = len(robot.heard[scenes])
            robot.play(trot.between(3.5 + 1.2 * second, 4.7 + 1.2 * second))
            robot.wait_for(lambda count=count: len(robot.heard[scenes]) > count, "another scene")
        first = robot.messages(scenes)[0]
        self.assertEqual((first.topic, first.rooms[0].name), ("/depth/colour", "ward"))

        goals.publish(String(data="ward"))
        robot.wait_for(lambda: robot.heard[plans] and robot.heard[names], "the plan")
        self.assertGreater(len(robot.messages(plans)[0].poses), 1)
        self.assertIn("ward 1", [marker.text for marker in robot.messages(names)[-1].markers])
        robot.wait_for(lambda: robot.heard["/surefoot/classes"], "the classes")
        self.assertEqual(robot.values("mapper")["late_images"], "0")
        goals.publish(String(data="attic"))
        robot.wait_for(lambda: robot.says("mapper", "no room is called `attic`"), "the reason")

    def test_it_ends_at_once_while_it_is_off_and_names_a_missing_model(self):
        def run(*parameters):
            words = [word for parameter in parameters for word in ("-p", parameter)]
            command = [PROGRAMS / "segmenter", "--ros-args", "--disable-external-lib-logs", *words]
            return subprocess.run(command, capture_output=True, text=True, timeout=60, check=False)

        self.assertEqual(run("models:=nowhere").returncode, 0)
        refused = run("models:=nowhere", "segment:=true")
        self.assertEqual(refused.returncode, 2)
        self.assertIn("the model facebook/detr-resnet-50 is missing", refused.stderr)
