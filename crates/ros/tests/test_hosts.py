"""The nodes plan as the command does, take any number of sensors, and survive a stranger's messages."""

import os
import subprocess
import unittest
from types import SimpleNamespace

import launch_files
import numpy as np
from geometry_msgs.msg import Quaternion
from rclpy.serialization import deserialize_message, serialize_message
from recordings import PROGRAMS, Record, walk
from robot import Robot, message_class, seconds
from surefoot_msgs.msg import AnchoredPose, Feature, FrameTracks, Health, View

FRONT = "/lidar/points"
# It comes before the front one by name.
REAR = "/aft/points"


def decoded(record):
    return deserialize_message(record.data, message_class(record.type_name))


def with_frame_like_lidars(record, frame, is_turned):
    """`/tf_static` with a further frame at the LiDAR's place."""
    message = decoded(record)
    [link] = [link for link in decoded(record).transforms if link.child_frame_id == "lidar"]
    link.child_frame_id = frame
    if is_turned:
        q = link.transform.rotation
        link.transform.rotation = Quaternion(x=q.y, y=-q.x, z=q.w, w=-q.z)
    message.transforms.append(link)
    return record._replace(data=serialize_message(message))


def with_two_lidars(records):
    """A front and a rear unit each see half of the way round. The rear one faces backwards."""
    for record in records:
        if record.topic == "/tf_static":
            yield with_frame_like_lidars(record, "aft", is_turned=True)
        elif record.topic == FRONT:
            cloud = decoded(record)
            points = np.frombuffer(cloud.data, np.float32).reshape(-1, 4).copy()
            is_ahead = points[:, 0] > 0
            points[~is_ahead, :2] *= -1
            for topic, frame, half in (FRONT, "lidar", points[is_ahead]), (REAR, "aft", points[~is_ahead]):
                cloud.header.frame_id = frame
                cloud.width = len(half)
                cloud.row_step = half.nbytes
                cloud.data = half.tobytes()
                yield Record(record.time, topic, record.type_name, serialize_message(cloud))
        elif not record.topic.startswith(("/cam", "/depth")):
            yield record


class Hosts(unittest.TestCase):
    def launch(self, name, records, nodes, **arguments):
        robot = Robot(launch_files.read(name, **arguments))
        self.addCleanup(robot.close)
        robot.advertise(SimpleNamespace(records=records))
        robot.start(*nodes)
        return robot

    def wait_for_subscription(self, robot, name, *topics):
        keys = {f"received {topic}" for topic in topics}
        robot.wait_for(lambda: keys <= set(robot.values(name)), f"{name} to subscribe")
        for topic in set(topics) & set(robot.publishers):
            robot.wait_for(robot.publishers[topic].get_subscription_count, topic)

    def test_the_errors_of_both_hosts_agree_to_two_millimetres(self):
        """With no calibration, the plan chooses the IMU's noise for a legged robot."""
        trot = walk("quadruped", 12)
        sensors = "lidar,imu,legs"
        file = trot.folder / "nodes.tum"
        records = [record for record in trot.records if not record.topic.startswith(("/cam", "/depth"))]
        nodes = "lidar_odometry", "backend"
        robot = self.launch("nodes", records, nodes, use=sensors, trajectory_file=str(file))
        robot.wait_until_subscribed("/joint_states")
        # Poses coast on the IMU for as long as the scans lag behind it, which the command's never do.
        robot.play(records, lead=0.15)
        robot.wait_for_pose_at(trot.truth[-1, 0])
        self.assertEqual(robot.stop("backend"), 0)

        out = trot.folder / "command"
        trot.surefoot("run", trot.folder / "bag", "--use", sensors, "--no-map", "-o", out)
        for name, of_nodes in ("odometry", robot.path()), ("trajectory", np.loadtxt(file)):
            errors = trot.error(of_nodes), trot.error(np.loadtxt(out / f"{name}.tum"))
            print(f"{name}: ATE {errors[0]:.4f} m through the nodes and {errors[1]:.4f} m from the command")
            self.assertAlmostEqual(*errors, delta=0.002)

    def test_a_second_lidar_joins_late_and_carries_on_alone(self):
        trot = walk("quadruped", 12)
        starts = {REAR: trot.start + 3}
        ends = {FRONT: trot.start + 8}
        records = [
            record
            for record in with_two_lidars(trot.records)
            if starts.get(record.topic, 0) < record.time < ends.get(record.topic, np.inf)
        ]
        early = [record for record in records if record.time < starts[REAR]]
        robot = self.launch("quadruped", early, ("lidar_odometry", "backend"), use="lidar,imu")
        robot.listen("/surefoot/lidar_pose", "surefoot_msgs/AnchoredPose")
        robot.listen("/surefoot/sensor_poses", "surefoot_msgs/SensorPose")
        robot.listen("/surefoot/sensor_outlines", "surefoot_msgs/SensorOutline")
        robot.listen("/surefoot/ranges", "surefoot_msgs/Ranges")
        robot.wait_until_subscribed()
        robot.play(early)
        robot.advertise(SimpleNamespace(records=[record for record in records if record.topic == REAR]))
        self.wait_for_subscription(robot, "lidar_odometry", REAR)
        robot.play(records[len(early) :])
        robot.wait_for_pose_at(trot.truth[-1, 0])

        self.assertLess(trot.error(robot.path()), 0.015)
        self.assertEqual(len(robot.heard["/surefoot/lidar_pose"]), robot.sent[FRONT])
        further = robot.messages("/surefoot/sensor_poses")
        self.assertGreater(len(further), robot.sent[REAR] - 15)
        named = further + robot.messages("/surefoot/sensor_outlines")
        self.assertEqual({message.sensor for message in named}, {"lidar_2"})
        self.assertGreater(len(named), len(further) + 10)
        self.assertGreater(len(robot.heard["/surefoot/ranges"]), robot.sent[FRONT] + len(further) - 10)
        health = [m for m in robot.messages("/surefoot/health") if seconds(m.header.stamp) > trot.start + 11][
            0
        ]
        statuses = dict(zip(health.sources, health.statuses, strict=True))
        self.assertEqual((statuses["lidar"], statuses["lidar_2"]), ("silent", "good"))
        self.assertEqual(health.state, Health.DEGRADED)
        robot.wait_for(lambda: robot.says("lidar_odometry", f"LiDAR is silent on {FRONT}"), "the diagnosis")

    def test_a_remap_chooses_one_lidar(self):
        records = list(with_two_lidars(walk("quadruped", 12).between(0, 2)))
        robot = self.launch("quadruped", records, ["lidar_odometry"], use="lidar,imu", points=FRONT)
        robot.wait_until_subscribed()
        robot.play(records)
        robot.wait_for(lambda: int(robot.values("lidar_odometry").get("scans used", 0)) > 15, "the scans")
        self.assertEqual(robot.publishers[REAR].get_subscription_count(), 0)

    def test_all_nodes_take_the_imu_in_the_lidar_and_drop_what_they_only_surveyed(self):
        trot = walk("quadruped", 12)
        records = []
        for record in trot.between(0, 4):
            if record.topic == "/imu":
                # The body's IMU names a frame that no node can place, so taking it would show.
                other = decoded(record)
                other.header.frame_id = "elsewhere"
                records += [
                    record._replace(topic="/lidar/imu"),
                    record._replace(data=serialize_message(other)),
                ]
            elif not record.topic.startswith(("/cam", "/depth")):
                records.append(record)
        robot = self.launch("quadruped", records, ("lidar_odometry", "backend"), use="lidar,imu")
        robot.wait_until_subscribed("/lidar/imu", FRONT)
        self.wait_for_subscription(robot, "lidar_odometry", "/lidar/imu")
        robot.play(records)
        robot.wait_for(lambda: len(robot.heard["/surefoot/odometry"]) > 800, "poses")
        self.assertEqual(robot.odometry()[-1].child_frame_id, "base_link")
        self.assertLess(trot.error(robot.path()), 0.01)
        expected = {"/imu": 0, "/lidar/imu": 2, FRONT: 1}
        robot.wait_for(
            lambda: all(robot.publishers[t].get_subscription_count() == n for t, n in expected.items()),
            "the nodes to unsubscribe",
        )

    def test_stereo_makes_the_map_by_default_until_a_lidar_starts(self):
        trot = walk("quadruped", 12)
        records = [r for r in trot.between(0, 4) if not r.topic.startswith(("/lidar", "/depth"))]
        robot = self.launch("nodes", records, ("camera_frontend", "backend"), calib=trot.calib)
        robot.listen("/surefoot/ranges", "surefoot_msgs/Ranges")
        robot.wait_until_subscribed()
        robot.start("mapper")
        self.wait_for_subscription(robot, "mapper", "/surefoot/odometry", "/surefoot/ranges", "/tf_static")
        robot.play(records)
        robot.wait_for(lambda: int(robot.values("mapper").get("views", 0)) > 5, "stereo in the map")
        self.assertGreater(int(robot.values("mapper")["received /surefoot/stereo_ranges"]), 5)
        self.assertLessEqual(int(robot.values("mapper")["views"]), 4 / 0.09)

        later = [record for record in trot.between(4, 8) if not record.topic.startswith("/depth")]
        robot.advertise(SimpleNamespace(records=[record for record in later if record.topic == FRONT]))
        self.wait_for_subscription(robot, "camera_frontend", FRONT)
        robot.play(later)
        robot.wait_for(lambda: robot.publishers[FRONT].get_subscription_count() == 0, "all to unsubscribe")
        self.assertLess(seconds(robot.messages("/surefoot/ranges")[-1].header.stamp), trot.start + 6)

    def test_a_strangers_unsound_messages_are_refused_and_counted(self):
        trot = walk("quadruped", 12)
        records = [record for record in trot.between(0, 2) if record.topic in ("/imu", "/tf_static")]
        header = decoded(records[-1]).header
        pose = AnchoredPose(header=header, information=-np.eye(6).ravel())
        features = [Feature(id=id, bearing=[0.0, 0.0, 1.0], pixels_per_radian=300.0) for id in (2, 1)]
        tracks = FrameTracks(
            header=header, body_from_cameras=[pose.body_from_sensor], views=[View(features=features)]
        )
        unsound = [
            Record(records[-1].time, "/surefoot/lidar_pose", "surefoot_msgs/AnchoredPose", pose),
            Record(records[-1].time, "/surefoot/tracks", "surefoot_msgs/FrameTracks", tracks),
        ]
        robot = self.launch("nodes", records + unsound, ["backend"])
        self.wait_for_subscription(robot, "backend", *robot.publishers)
        robot.play(records + 3 * unsound)
        keys = [f"dropped as malformed {record.topic}" for record in unsound]
        robot.wait_for(lambda: [robot.values("backend").get(key) for key in keys] == ["3", "3"], "the counts")
        self.assertEqual(robot.stop("backend"), 0)

    def test_the_log_is_off_until_it_is_asked_for(self):
        for log, variable, phrase in (
            ("debug", "", "planned"),
            ("''", "surefoot_io=debug", "planned"),
            ("loud", "", "parameter `log`: `loud`"),
            ("''", "surefoot=loud", "RUST_LOG: `surefoot=loud`"),
            ("''", "", None),
        ):
            with self.subTest(log=log, variable=variable):
                printed = self.backend_with_log(log, variable)
                if phrase:
                    self.assertIn(phrase, printed)
                else:
                    self.assertNotIn("DEBUG", printed)

    def backend_with_log(self, log, variable):
        """What a backend prints until it has planned. With no sensor of its own, any message will do."""
        robot = Robot(launch_files.read("nodes"))
        try:
            records = [record for record in walk("quadruped", 12).records if record.topic == "/tf_static"]
            robot.advertise(SimpleNamespace(records=records))
            robot.publishers["/tf_static"].publish(records[0].data)
            options = ["--disable-external-lib-logs", "-p", "use:=lidar", "-p", f"log:={log}"]
            process = robot.processes["backend"] = subprocess.Popen(
                [PROGRAMS / "backend", "--ros-args", *options],
                env=os.environ | {"RUST_LOG": variable},
                stderr=subprocess.PIPE,
                text=True,
            )
            robot.wait_for(lambda: process.poll() == 2 or "sessions" in robot.values("backend"), "the plan")
            process.terminate()
            return process.communicate()[1]
        finally:
            robot.close()
