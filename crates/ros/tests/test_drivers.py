"""The nodes take bought robots and cameras as their drivers publish them."""

import os
import struct
import unittest
import zlib
from types import SimpleNamespace
from unittest import mock

import launch_files
import numpy as np
from rclpy.serialization import deserialize_message, serialize_message
from recordings import Record, walk
from robot import Robot, message_class

UNITREE_LEGS = {"front_right": "FR", "front_left": "FL", "rear_right": "RR", "rear_left": "RL"}


def decoded(records, topic):
    own = (record for record in records if record.topic == topic)
    return ((record, deserialize_message(record.data, message_class(record.type_name))) for record in own)


def nanoseconds(message):
    return message.header.stamp.sec * 10**9 + message.header.stamp.nanosec


def low_states(records):
    """The IMU and the joints in one message, with feet whose sensors are dead."""
    imu = {nanoseconds(message): message for _, message in decoded(records, "/imu")}
    names = [f"{leg}_{part}_joint" for leg in UNITREE_LEGS for part in ("hip", "thigh", "shank")]
    for record, joints in decoded(records, "/joint_states"):
        if sample := imu.get(nanoseconds(joints)):
            state = message_class("unitree_go/LowState")(tick=nanoseconds(joints) // 10**6 % 10**8)
            rate, force = sample.angular_velocity, sample.linear_acceleration
            state.imu_state.gyroscope = [rate.x, rate.y, rate.z]
            state.imu_state.accelerometer = [force.x, force.y, force.z]
            for motor, name in zip(state.motor_state, names, strict=False):
                index = joints.name.index(name)
                motor.q, motor.tau_est = joints.position[index], joints.effort[index]
            yield Record(record.time, "/lowstate", "unitree_go/LowState", serialize_message(state))


def png(image):
    def chunk(kind, data):
        return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))

    rows = np.pad(np.asarray(image.data).reshape(image.height, image.width), ((0, 0), (1, 0)))
    head = chunk(b"IHDR", struct.pack(">IIBBBBB", image.width, image.height, 8, 0, 0, 0, 0))
    return b"\x89PNG\r\n\x1a\n" + head + chunk(b"IDAT", zlib.compress(rows.tobytes())) + chunk(b"IEND", b"")


class Drivers(unittest.TestCase):
    def launch(self, records, heard, **arguments):
        """Starts the nodes that `heard` names, and waits until each has subscribed to its topics there."""
        robot = Robot(launch_files.read("nodes", **arguments))
        self.addCleanup(robot.close)
        robot.advertise(SimpleNamespace(records=records))
        robot.start(*heard)
        for name, topics in heard.items():
            for topic in (*topics, "/tf_static"):
                count = sum(topic in (*own, "/tf_static") for own in heard.values())
                robot.wait_for(lambda n=name, t=topic: f"received {t}" in robot.values(n), topic)
                robot.wait_for(
                    lambda t=topic, c=count: robot.publishers[t].get_subscription_count() >= c, topic
                )
        return robot

    def test_a_low_state_gives_the_imu_and_the_legs(self):
        try:
            message_class("unitree_go/LowState")
        except ModuleNotFoundError:
            self.skipTest("unitree_go is not installed")
        trot = walk("quadruped", 12)
        urdf = (launch_files.REPOSITORY / "urdf/quadruped.urdf").read_text().replace("shank", "calf")
        for own, short in UNITREE_LEGS.items():
            urdf = urdf.replace(own, short)
        (trot.folder / "unitree.urdf").write_text(urdf)
        rig = (launch_files.REPOSITORY / "config/go2.yaml").read_text()
        (trot.folder / "go2.yaml").write_text(rig.replace("base_frame: base", ""))
        records = [record for record in trot.records if record.topic == "/tf_static"]
        records += low_states(trot.between(0, 7))
        robot = self.launch(
            records,
            {"backend": ["/lowstate"]},
            use="imu,legs",
            urdf=str(trot.folder / "unitree.urdf"),
            config=str(trot.folder / "go2.yaml"),
            loops="False",
        )
        start = robot.play_in_real_time(records)
        robot.wait_for_pose_after(start + 6.5)
        path = robot.path()
        walked = np.linalg.norm(path[-1, 1:4] - path[0, 1:4])
        ends = trot.true_positions(path[[0, -1], 0] - start + records[0].time)
        self.assertAlmostEqual(walked, np.linalg.norm(ends[1] - ends[0]), delta=0.15)
        self.assertGreater(walked, 3)
        self.assertFalse(robot.says("backend", "silent"))

    def test_cameras_that_are_only_compressed_are_tracked(self):
        trot = walk("quadruped", 12)
        early = trot.between(0, 6)
        records = [record for record in early if record.topic in ("/tf_static", "/imu")]
        topics = [f"/cam{side}/image_raw/compressed" for side in (0, 1)]
        for topic in topics:
            for record, image in decoded(early, topic.removesuffix("/compressed")):
                kind = "sensor_msgs/CompressedImage"
                message = message_class(kind)(
                    header=image.header, format="mono8; png compressed", data=png(image)
                )
                records.append(Record(record.time, topic, kind, serialize_message(message)))
        records.sort(key=lambda record: record.time)
        heard = {"camera_frontend": [*topics, "/imu"], "backend": ["/imu"]}
        robot = self.launch(records, heard, use="cameras,imu", calib=trot.calib, map="False")
        robot.play(records)
        robot.wait_for_pose_after(trot.start + 5.5)
        self.assertLess(trot.error(robot.path()), 0.02)

    def test_a_depth_camera_and_a_split_imu_are_enough(self):
        trot = walk("quadruped", 12)
        early = trot.between(0, 6)
        records = [record for record in early if record.topic.startswith(("/tf_static", "/depth"))]
        for topic, dropped in {"/gyro": "linear_acceleration", "/accel": "angular_velocity"}.items():
            for record, sample in decoded(early, "/imu"):
                setattr(sample, dropped, message_class("geometry_msgs/Vector3")())
                records.append(record._replace(topic=topic, data=serialize_message(sample)))
        records.sort(key=lambda record: record.time)
        depth = ["/depth/colour", "/depth/image_raw", "/depth/camera_info"]
        heard = {"camera_frontend": [*depth, "/gyro", "/accel"], "backend": ["/gyro", "/accel"]}
        robot = self.launch(records, heard, use="cameras,depth,imu")
        robot.play(records, lead=0.6)
        robot.wait_for_pose_after(trot.start + 5.5)
        self.assertLess(trot.error(robot.path()), 0.04)

    def test_a_cloud_in_odom_is_taken_out_of_it_again(self):
        """The robot's own odometry claims that it stands at (5, 0, 0)."""
        trot = walk("quadruped", 12)
        early = trot.between(0, 5)
        [(_, static)] = decoded(early, "/tf_static")
        [mount] = [link.transform for link in static.transforms if link.child_frame_id == "lidar"]
        axis = np.array([mount.rotation.x, mount.rotation.y, mount.rotation.z])
        shift = np.array([mount.translation.x + 5, mount.translation.y, mount.translation.z])
        records = [record for record in early if record.topic in ("/tf_static", "/imu")]
        for record, cloud in decoded(early, "/lidar/points"):
            points = np.frombuffer(cloud.data, np.float32).reshape(-1, 4)[:, :3]
            points += 2 * np.cross(axis, np.cross(axis, points) + mount.rotation.w * points) + shift
            cloud.header.frame_id = "odom"
            records.append(record._replace(data=serialize_message(cloud)))
        for record, sample in list(decoded(early, "/imu"))[::8]:
            link = message_class("geometry_msgs/TransformStamped")(
                header=sample.header, child_frame_id="base_link"
            )
            link.header.frame_id = "odom"
            link.transform.translation.x = 5.0
            links = serialize_message(message_class("tf2_msgs/TFMessage")(transforms=[link]))
            records.append(Record(record.time, "/tf", "tf2_msgs/TFMessage", links))
        records.sort(key=lambda record: record.time)
        heard = {"lidar_odometry": ["/lidar/points", "/imu", "/tf"], "backend": ["/imu"]}
        robot = self.launch(records, heard, use="lidar,imu", tf="none")
        robot.play(records, lead=0.6)
        robot.wait_for_pose_after(trot.start + 4.5)
        self.assertLess(trot.error(robot.path()), 0.01)


class LaunchFiles(unittest.TestCase):
    def test_the_profile_keeps_to_loopback_if_ros_is_told_to(self):
        for value, name in {"1": "fastdds_localhost.xml", "0": "fastdds.xml"}.items():
            with mock.patch.dict(os.environ, {"ROS_LOCALHOST_ONLY": value}):
                os.environ.pop("FASTRTPS_DEFAULT_PROFILES_FILE", None)
                profile = launch_files.read("go2")[0].environment["FASTRTPS_DEFAULT_PROFILES_FILE"]
            self.assertEqual(profile, str(launch_files.REPOSITORY / "config" / name))
