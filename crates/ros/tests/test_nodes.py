"""The nodes on the real middleware. `make test` runs this with loopback as the only network."""

import itertools
import signal
import subprocess
import unittest
from pathlib import Path
from types import SimpleNamespace

import launch_files
import numpy as np
import yaml
from builtin_interfaces.msg import Time
from geometry_msgs.msg import (
    Point,
    Pose,
    PoseStamped,
    PoseWithCovarianceStamped,
    Quaternion,
    TransformStamped,
)
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from recordings import PROGRAMS, Record, walk
from robot import Robot, message_class, seconds
from std_msgs.msg import Header
from surefoot_msgs.msg import AnchoredPose, Health, Outline
from surefoot_msgs.srv import SaveAtlas, SaveTrajectory
from tf2_msgs.msg import TFMessage

ALL = "backend", "camera_frontend", "lidar_odometry"
# The displays that other tests than the first see.
ELSEWHERE = [f"surefoot/{name}" for name in ("event_picture", "depth_image", "plan", "names", "classes")]
DISPLAY_TYPES = {
    "PointCloud2": "sensor_msgs/PointCloud2",
    "Image": "sensor_msgs/Image",
    "Path": "nav_msgs/Path",
    "Odometry": "nav_msgs/Odometry",
    "MarkerArray": "visualization_msgs/MarkerArray",
}


def rviz_topics():
    """Each display's topic, with the type and QoS that RViz subscribes with."""
    layout = yaml.safe_load((launch_files.REPOSITORY / "config/surefoot.rviz").read_text())
    for display in layout["Visualization Manager"]["Displays"]:
        if topic := display.get("Topic"):
            qos = QoSProfile(
                depth=topic["Depth"],
                reliability=ReliabilityPolicy[topic["Reliability Policy"].upper().replace(" ", "_")],
                durability=DurabilityPolicy[topic["Durability Policy"].upper().replace(" ", "_")],
            )
            yield topic["Value"], DISPLAY_TYPES[display["Class"].split("/")[1]], qos


def largest_jump(trot, path):
    """How much longer than the true one any step of a path is, in m."""
    own, true = (
        np.linalg.norm(np.diff(p, axis=0), axis=1) for p in (path[:, 1:], trot.true_positions(path[:, 0]))
    )
    return (own - true).max()


class Nodes(unittest.TestCase):
    def launch(self, name, **arguments):
        robot = Robot(launch_files.read(name, **arguments))
        self.addCleanup(robot.close)
        return robot

    def test_scans_and_stereo_give_what_the_command_gives_and_nothing_is_lost(self):
        trot = walk("quadruped", 12)
        robot = self.launch("quadruped", calib=trot.calib, map_folder=str(trot.folder / "map"))
        robot.listen("/surefoot/grid_map", "grid_map_msgs/GridMap")
        displays = [(f"/{topic}", kind, qos) for topic, kind, qos in rviz_topics() if topic not in ELSEWHERE]
        shown = set()
        for topic, kind, qos in displays:
            robot.ros.create_subscription(message_class(kind), topic, lambda _, t=topic: shown.add(t), qos)
        robot.listen("/surefoot/steps", "surefoot_msgs/Steps")
        robot.listen("/surefoot/lidar_pose", "surefoot_msgs/AnchoredPose")
        robot.listen("/surefoot/tracks", "surefoot_msgs/FrameTracks")
        robot.start(*ALL, "mapper")
        robot.advertise(trot)
        robot.wait_until_subscribed("/joint_states")
        robot.play(trot.records)
        robot.wait_for_pose_at(trot.truth[-1, 0])

        path = robot.path()
        odometry = robot.odometry()
        # The way is level this far.
        ahead = robot.messages("/surefoot/steps")
        self.assertEqual({(own.header.frame_id, len(own.steps)) for own in ahead}, {("odom", 0)})
        offline = trot.offline_error(robot.nodes["backend"].parameters["config"])
        print(f"ATE {trot.error(path):.4f} m through the nodes and {offline:.4f} m from the command")
        self.assertLess(trot.error(path), 1.5 * offline + 0.005)
        self.assertLess(path[0, 0] - trot.start, 1.5)
        # The first few poses are the smoother's own, at the times of scans and frames.
        self.assertLess(np.diff(path[:, 0])[path[1:, 0] > trot.start + 1.5].max(), 0.003)
        self.assertEqual((odometry[-1].header.frame_id, odometry[-1].child_frame_id), ("odom", "base_link"))
        self.assertTrue(all(np.linalg.eigvalsh(odometry[-1].pose.covariance.reshape(6, 6)) > 0))
        speed = np.linalg.norm(np.diff(trot.truth[-2:, 1:4], axis=0)) * 400
        self.assertAlmostEqual(np.linalg.norm(position(odometry[-1].twist.twist.linear)), speed, delta=0.03)

        robot.wait_for(lambda: len(robot.heard["/tf"]) == len(odometry), "one TF for each pose")
        base, correction = robot.messages("/tf")[-1].transforms
        self.assertEqual((base.header.frame_id, base.child_frame_id), ("odom", "base_link"))
        self.assertEqual((correction.header.frame_id, correction.child_frame_id), ("map", "odom"))
        self.assertEqual(position(base.transform.translation), list(path[-1, 1:]))
        for output, source in (
            ("/surefoot/lidar_pose", "/lidar/points"),
            ("/surefoot/tracks", "/cam0/image_raw"),
        ):
            robot.wait_for(
                lambda o=output, s=source: len(robot.heard[o]) == robot.sent[s], f"all of {output}"
            )
        robot.wait_for_status_at(trot.truth[-1, 0])
        for name in ALL:
            robot.wait_for(
                lambda n=name: robot.values(n)["received /imu"] == str(robot.sent["/imu"]), "the IMU"
            )
            self.assertFalse([key for key in robot.values(name) if key.startswith(("shed", "dropped"))])
        self.assertEqual(robot.values("backend")["late"], "0")
        self.assertFalse(robot.says("backend", "parent"))
        self.assertIn((Health.GOOD, ""), robot.healths())
        robot.wait_for(lambda: shown == {topic for topic, _, _ in displays}, "every display")
        self.assertLess(int(robot.values("mapper").get("received /cam0/image_raw", 0)), 90)
        self.assertEqual([robot.stop(name) for name in (*ALL, "mapper")], [0, 0, 0, 0])
        self.assert_ground_is_under(robot.messages("/surefoot/grid_map")[-1], path[-1, 1:], trot)
        self.assertIn(b"ushort label", (trot.folder / "map/map.ply").read_bytes()[:300])

    def assert_ground_is_under(self, grid, base, trot):
        """Reads the rolling map as grid_map does, around the base."""
        info = grid.info
        side = grid.data[0].layout.dim[1].size
        layers = {
            name: np.reshape(layer.data, (-1, side))
            for name, layer in zip(grid.layers, grid.data, strict=True)
        }
        corner = np.array(
            [info.pose.position.x + info.length_x / 2, info.pose.position.y + info.length_y / 2]
        )
        row, column = ((corner - base[:2]) / info.resolution).astype(int)
        near = np.s_[column - 8 : column + 8, row - 8 : row + 8]
        self.assertAlmostEqual(
            np.nanmedian(layers["elevation"][near]), base[2] - trot.truth[-1, 3], delta=0.02
        )
        self.assertGreater(np.nanmedian(layers["traversability"][near]), 0.8)
        self.assertTrue(np.isnan(layers["elevation"]).any() and (layers["traversability"] == 0).any())

    def test_the_mapper_runs_alone_on_other_odometry_at_ten_hertz(self):
        trot = walk("quadruped", 12)
        robot = self.launch("mapper")
        robot.listen("/surefoot/grid_map", "grid_map_msgs/GridMap")
        robot.listen("/surefoot/occupancy", "nav_msgs/OccupancyGrid")
        records = [record for record in trot.between(0, 5) if not record.topic.startswith(("/cam", "/imu"))]
        for time, *xyz, qx, qy, qz, qw in trot.truth[:2000:8]:
            stamp = Time(sec=int(time), nanosec=round(time % 1 * 1e6) * 1000)
            pose = Odometry(header=Header(stamp=stamp, frame_id="world"), child_frame_id="base_link")
            pose.pose.pose = Pose(
                position=Point(x=xyz[0], y=xyz[1], z=xyz[2]), orientation=Quaternion(x=qx, y=qy, z=qz, w=qw)
            )
            records.append(Record(time, "/theirs", "nav_msgs/Odometry", pose))
        robot.advertise(SimpleNamespace(records=records))
        robot.start("mapper")
        robot.wait_until_subscribed()
        robot.wait_for(
            lambda: {"received /theirs", "received /lidar/points"} <= set(robot.values("mapper")), "the rest"
        )
        robot.play(sorted(records, key=lambda record: record.time))
        robot.wait_for(lambda: int(robot.values("mapper").get("views", 0)) > 85, "scans and depth frames")
        grids = robot.messages("/surefoot/grid_map")
        self.assertLess(np.diff([seconds(grid.header.stamp) for grid in grids]).min(), 0.101)
        self.assertEqual(grids[-1].header.frame_id, "world")
        self.assert_ground_is_under(grids[-1], np.r_[xyz[:2], trot.truth[-1, 3]], trot)
        self.assertLessEqual({-1, 0, 100}, set(robot.messages("/surefoot/occupancy")[-1].data))

    def test_a_front_end_that_is_killed_is_named_and_rejoins_without_a_jump(self):
        trot = walk("quadruped", 12)
        robot = self.launch("quadruped", calib=trot.calib, use="lidar,imu,cameras")
        robot.advertise(trot)
        robot.start(*reversed(ALL))
        robot.wait_until_subscribed()
        robot.play(trot.between(0, 3))
        # In the end only the restarted LiDAR and the restarted cameras carry the estimate.
        for name, time in (("lidar_odometry", 3), ("camera_frontend", 6)):
            robot.stop(name, signal.SIGKILL)
            robot.play(trot.between(time, time + 1))
            robot.wait_for(lambda n=name: robot.says("backend", f"`{n}` is silent"), "the diagnosis")
            robot.start(name)
            robot.wait_until_subscribed()
            robot.play(trot.between(time + 1, time + 3))
        robot.play(trot.between(9, 13))
        robot.wait_for_pose_at(trot.truth[-1, 0])
        self.assertLess(largest_jump(trot, robot.path()), 0.003)
        self.assertLess(trot.error(robot.path()), 0.015)

    def test_legs_carry_the_backend_alone_and_a_late_receiver_joins(self):
        yard = walk("courtyard", 14)
        robot = self.launch("quadruped", use="legs,imu,gnss")
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        robot.listen("/surefoot/georeference", "surefoot_msgs/Georeference", latched)
        robot.advertise(yard)
        robot.start("backend")
        robot.wait_until_subscribed("/joint_states", "/fix")
        robot.wait_for(robot.healths, "the first health")
        robot.play([record for record in yard.between(0, 4) if record.topic != "/fix"])
        robot.play(yard.between(4, 10))
        robot.play([record for record in yard.between(10, 15) if record.topic != "/joint_states"])
        robot.wait_for_pose_at(yard.truth[-1, 0])
        robot.wait_for(lambda: robot.healths()[-1] == (Health.LOST, "no sensor is heard"), "the silence")
        states = [state for state, _ in itertools.groupby(state for state, _ in robot.healths())]
        self.assertEqual(
            states[:2] + states[-2:], [Health.INITIALISING, Health.GOOD, Health.DEGRADED, Health.LOST]
        )
        self.assertIn((Health.LOST, "legs silent, the sensors hold it too loosely"), robot.healths())
        self.assertLess(yard.error(robot.path()[robot.path()[:, 0] < yard.start + 10]), 0.02)
        self.assertAlmostEqual(robot.messages("/surefoot/georeference")[-1].latitude, 47.3, delta=3e-4)

    def test_events_carry_the_backend_and_give_their_picture_depth_and_places(self):
        trot = walk("events", 4)
        robot = self.launch("quadruped", calib=trot.calib, use="events,imu")
        [(topic, kind, qos)] = [display for display in rviz_topics() if "event" in display[0]]
        robot.listen(f"/{topic}", kind, qos)
        robot.listen("/surefoot/depth_image", "sensor_msgs/Image")
        robot.listen("/surefoot/event_keypoints", "surefoot_msgs/FrameTracks")
        robot.advertise(trot)
        robot.start("event_odometry", "backend")
        robot.wait_until_subscribed()
        # Events are shed by the clock, so even a slow machine must be through with those that wait in 0.5 s.
        robot.play(trot.records, lead=0.08)
        robot.wait_for_pose_at(trot.truth[-1, 0])
        robot.wait_for_status_at(trot.truth[-1, 0])
        self.assertLess(trot.error(robot.path()), 0.03)
        self.assertGreater(int(robot.values("event_odometry")["features"]), 10)
        self.assertIn((Health.GOOD, ""), robot.healths())
        self.assertGreater(np.std(robot.messages(f"/{topic}")[-1].data), 10)
        depths = np.frombuffer(bytes(robot.messages("/surefoot/depth_image")[-1].data), "<f4")
        self.assertGreater(np.isfinite(depths).sum(), 500)
        self.assertAlmostEqual(np.nanmedian(depths), 2, delta=1.5)
        self.assertGreater(len(robot.messages("/surefoot/event_keypoints")[-1].views[1].keypoints), 50)

    def assert_one_event_camera_is_tracked(self, use, node, topic):
        trot = walk("dusk", 6)
        records = [r for r in trot.records if not r.topic.startswith(("/event1", "/cam1", "/lidar"))]
        chain = yaml.safe_load((trot.folder / "camchain.yaml").read_text())
        calib = trot.folder / f"{node}.yaml"
        left = [camera for camera in chain.values() if "0/" in camera["rostopic"]]
        own = [{key: value for key, value in camera.items() if key != "T_cn_cnm1"} for camera in left]
        calib.write_text(yaml.safe_dump({f"cam{index}": camera for index, camera in enumerate(own)}))
        robot = self.launch("quadruped", calib=f"{calib},{trot.folder / 'imu.yaml'}", use=use)
        robot.advertise(SimpleNamespace(records=records))
        robot.start(node, "backend")
        for name, count in ("/imu", 2), ("/tf_static", 2), ("/event0/events", 1), (topic, 1):
            robot.wait_for(lambda n=name, c=count: robot.publishers[n].get_subscription_count() >= c, name)
        robot.play(records, lead=0.08)
        robot.wait_for_pose_at(trot.truth[-1, 0])
        robot.wait_for_status_at(trot.truth[-1, 0])
        self.assertLess(trot.error(robot.path()), 0.06)
        self.assertGreater(int(robot.values(node)[f"tracks {topic}"]), 20)
        self.assertEqual(robot.healths()[-1], (Health.GOOD, ""))

    def test_one_event_camera_is_fused_with_its_frames(self):
        self.assert_one_event_camera_is_tracked("events,cameras,imu", "camera_frontend", "/cam0/image_raw")

    def test_one_event_camera_is_tracked_alone(self):
        self.assert_one_event_camera_is_tracked("events,imu", "event_odometry", "/event0/events")

    def test_the_nodes_take_a_hint_localise_plan_and_extend_an_atlas(self):
        trot = walk("quadruped", 12)
        first = trot.folder / "first"
        extended = trot.folder / "extended"
        trot.surefoot("run", trot.folder / "bag", "--use", "lidar,imu", "-o", first)
        robot = self.launch(
            "quadruped", use="lidar,imu,depth", atlas=str(first), extend="true", map_folder=str(extended)
        )
        [(topic, kind, qos)] = [display for display in rviz_topics() if "plan" in display[0]]
        robot.listen(f"/{topic}", kind, qos)
        hints = robot.ros.create_publisher(PoseWithCovarianceStamped, "/initialpose", 1)
        goals = robot.ros.create_publisher(PoseStamped, "/goal_pose", 1)
        robot.advertise(trot)
        robot.start("lidar_odometry", "backend", "mapper")
        robot.wait_until_subscribed()
        robot.wait_for(lambda: hints.get_subscription_count() and goals.get_subscription_count(), "the tools")
        path = np.loadtxt(first / "trajectory.tum")

        def hint(row, aside):
            message = PoseWithCovarianceStamped()
            message.pose.pose = Pose(
                position=Point(x=row[1] + aside, y=row[2]), orientation=Quaternion(z=row[6], w=row[7])
            )
            hints.publish(message)

        # A wrong hint rules the true place out, so nothing is claimed in `map`.
        hint(path[70], 20.0)
        robot.play(trot.between(0, 0.001))
        robot.play(trot.between(5, 7))
        robot.wait_for(lambda: robot.says("backend", "no place of the atlas"), "the warning")
        self.assertEqual({len(message.transforms) for message in robot.messages("/tf")}, {1})
        hint(path[75], 1.0)
        robot.play(trot.between(7, 13))
        robot.wait_for_pose_at(trot.truth[-1, 0])

        goals.publish(PoseStamped(pose=Pose(position=Point(x=path[0, 1], y=path[0, 2]))))
        robot.wait_for(lambda: robot.heard[f"/{topic}"], "the plan")
        way = np.array([position(pose.pose.position) for pose in robot.messages(f"/{topic}")[0].poses])
        np.testing.assert_allclose(way[[0, -1], :2], path[[-1, 0], 1:3], atol=0.2)
        for service in "save_graph", "save_map":
            client = robot.ros.create_client(SaveAtlas, f"/surefoot/{service}")
            robot.wait_for(client.service_is_ready, "the service")
            reply = client.call_async(SaveAtlas.Request())
            robot.wait_for(reply.done, "the reply")
            self.assertTrue(reply.result().success, reply.result().message)
        self.assertEqual([robot.stop(name) for name in ("backend", "mapper")], [0, 0])
        trot.surefoot("merge", first, extended, "-o", trot.folder / "merged")
        self.assertGreater(len(np.loadtxt(trot.folder / "merged/trajectory.tum")), 2 * len(path) + 50)

    def test_the_nodes_localise_in_a_survey_and_state_its_offset(self):
        trot = walk("quadruped", 12)
        trot.surefoot(
            "simulate", "quadruped", "--seconds", "1", "--survey", "1", "-o", trot.folder / "survey"
        )
        header, body = (trot.folder / "survey/survey.ply").read_bytes().split(b"end_header\n", 1)
        points = np.frombuffer(body, [("position", "<f8", 3), ("colour", "u1", 3)]).copy()
        offset = [512_000.0, 5_404_000.0, 0.0]
        points["position"] += offset
        (trot.folder / "grid.ply").write_bytes(header + b"end_header\n" + points.tobytes())
        trot.surefoot("import", trot.folder / "grid.ply", "-o", trot.folder / "site")
        robot = self.launch("quadruped", use="lidar,imu", atlas=str(trot.folder / "site"))
        latched = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        robot.listen("/tf_static", "tf2_msgs/TFMessage", latched)
        robot.advertise(trot)
        robot.start("lidar_odometry", "backend")
        robot.wait_until_subscribed()
        robot.play(trot.between(0, 13))
        robot.wait_for_pose_at(trot.truth[-1, 0])

        def newest(topic, parent):
            edges = (edge for message in robot.messages(topic) for edge in message.transforms)
            return [edge.transform for edge in edges if edge.header.frame_id == parent][-1]

        np.testing.assert_array_equal(position(newest("/tf_static", "site").translation), offset)
        # `odom` begins under the base, and `map` is the survey's frame less the offset.
        start = position(newest("/tf", "map").translation)
        np.testing.assert_allclose(start[:2], trot.truth[0, 1:3], atol=0.03)

    def test_a_loop_moves_map_but_not_odom(self):
        """The robot goes 7 m out and back to where it stood, while its odometry slides 12 cm aside."""
        yard = walk("courtyard", 14)
        robot = self.launch("quadruped", use="lidar,odometry")
        robot.listen("/surefoot/markers", "visualization_msgs/MarkerArray")
        cloud = next(record for record in yard.records if record.topic == "/lidar/points")
        cloud = deserialize_message(cloud.data, message_class(cloud.type_name))
        points = np.frombuffer(cloud.data, np.float32).reshape(-1, 4)[::3, :3].ravel().tolist()
        records = []
        for step in range(750):
            header = Header(stamp=Time(sec=100 + step // 50, nanosec=step % 50 * 20_000_000))
            share = step / 600
            pose = Odometry(header=header, child_frame_id="base_link")
            pose.pose.pose.position.x = 7 * np.sin(np.pi * min(share, 1)) + max(share - 1, 0)
            pose.pose.pose.position.y = 0.12 * min(share, 1)
            records.append(Record(100 + step / 50, "/odom", "nav_msgs/Odometry", pose))
            if step == 0:
                # The backend learns of the LiDAR by its first pose, which says nothing here.
                empty = AnchoredPose(header=Header(stamp=header.stamp, frame_id="base_link"))
                records.append(Record(100, "/surefoot/lidar_pose", "surefoot_msgs/AnchoredPose", empty))
            if step in (1, 300, 600):
                outline = Outline(header=header, points=points)
                records.append(Record(100 + step / 50, "/surefoot/outline", "surefoot_msgs/Outline", outline))
        robot.advertise(SimpleNamespace(records=records))
        robot.start("backend")
        keys = {f"received {topic}" for topic in robot.publishers}
        robot.wait_for(lambda: keys <= set(robot.values("backend")), "subscriptions")
        robot.play(records)
        robot.wait_for_pose_at(records[-1].time)
        robot.wait_for(lambda: len(robot.heard["/tf"]) == len(robot.odometry()), "one TF for each pose")
        base, correction = (link.transform.translation.y for link in robot.messages("/tf")[-1].transforms)
        self.assertAlmostEqual(base, 0.12, delta=0.005)
        self.assertAlmostEqual(correction, -0.09, delta=0.04)
        markers = robot.messages("/surefoot/markers")
        self.assertIn("loops", [marker.ns for array in markers for marker in array.markers])

    def test_best_effort_publishers_in_a_namespace_with_remaps(self):
        thigh = walk("thigh", 5)
        names = {"/imu": "/unit/raw/inertial", "/robot_description": "/unit/robot_description"}
        robot = self.launch(
            "exoskeleton", calib=thigh.calib, namespace="/unit", imu="raw/inertial", tf="none"
        )
        robot.advertise(thigh, best_effort=True, rename=lambda topic: names.get(topic, topic))
        robot.start("camera_frontend", "backend")
        robot.wait_for(lambda: robot.says("backend", "IMU is silent on /unit/raw/inertial"), "the diagnosis")
        robot.wait_until_subscribed()
        robot.play(thigh.records)
        robot.wait_for_pose_at(thigh.truth[-1, 0])
        self.assertLess(thigh.error(robot.path()), 0.015)
        self.assertEqual(robot.heard["/tf"], [])

    def test_a_looping_bag_starts_afresh_and_keeps_what_it_had(self):
        thigh = walk("thigh", 5)
        robot = self.launch(
            "replay", bag=str(thigh.folder / "bag"), calib=thigh.calib, loop="true", rate="0.5", rviz="false"
        )
        robot.start(*robot.nodes)
        robot.wait_for(lambda: robot.values("backend").get("sessions") == "3", "two loops")
        client = robot.ros.create_client(SaveTrajectory, "/surefoot/save_trajectory")
        robot.wait_for(client.service_is_ready, "the service")
        for back, exists in ((1, True), (2, True), (7, False)):
            file = Path(robot.folder.name) / f"{back}.tum"
            reply = client.call_async(SaveTrajectory.Request(path=str(file), sessions_back=back))
            robot.wait_for(reply.done, "the reply")
            self.assertEqual((reply.result().success, file.exists()), (exists, exists))
            if exists:
                self.assertGreater(np.ptp(np.loadtxt(file)[:, 0]), 4)
                self.assertLess(thigh.error(np.loadtxt(file)), 0.015)
        self.assertTrue(any(np.diff(robot.path()[:, 0]) < 0))
        self.assertEqual(robot.stop("play"), 0)

    def robot_with_own_odometry(self, mode):
        """Plays a walk while the robot claims to stand at (5, 0, 0) in its own `odom`."""
        thigh = walk("thigh", 5)
        robot = self.launch("quadruped", use="lidar,imu", tf=mode)
        link = TransformStamped(child_frame_id="base_link")
        link.header.frame_id = "odom"
        link.transform.translation.x = 5.0
        publisher = robot.ros.create_publisher(TFMessage, "/tf", 10)
        robot.advertise(thigh)
        robot.start("backend", "lidar_odometry")
        robot.wait_until_subscribed()
        robot.wait_for(lambda: publisher.get_subscription_count() == 3, "both nodes beside us on /tf")
        robot.play(thigh.records)
        robot.wait_for_pose_at(thigh.truth[-1, 0])
        link.header.stamp = robot.odometry()[-1].header.stamp
        publisher.publish(TFMessage(transforms=[link]))
        return robot

    def test_a_second_parent_of_the_base_is_warned_of(self):
        robot = self.robot_with_own_odometry("full")
        robot.wait_for(lambda: robot.says("backend", "already has the parent `odom`"), "the warning")

    def test_the_correction_alone_puts_the_robots_own_base_on_ours(self):
        robot = self.robot_with_own_odometry("correction")
        robot.wait_for(lambda: len(robot.heard["/tf"]) == 2, "the correction")
        [correction] = [
            m.transforms[0] for m in robot.messages("/tf") if m.transforms[0].header.frame_id == "map"
        ]
        q = correction.transform.rotation
        last = robot.odometry()[-1]
        x_axis = np.array(
            [1 - 2 * (q.y**2 + q.z**2), 2 * (q.x * q.y + q.z * q.w), 2 * (q.x * q.z - q.y * q.w)]
        )
        landed = position(correction.transform.translation) + 5 * x_axis
        self.assertEqual(
            (last.header.frame_id, seconds(correction.header.stamp)), ("map", seconds(last.header.stamp))
        )
        np.testing.assert_allclose(landed, position(last.pose.pose.position), atol=1e-6)

    def test_overload_sheds_scans_and_says_so_but_keeps_every_imu_sample(self):
        trot = walk("quadruped", 12)
        robot = self.launch("quadruped", use="lidar,imu")
        robot.advertise(trot)
        robot.start("lidar_odometry")
        robot.wait_until_subscribed()
        # A node that was stopped finds two seconds of input waiting.
        robot.play(trot.between(0, 2))
        robot.processes["lidar_odometry"].send_signal(signal.SIGSTOP)
        for record in trot.between(2, 4):
            robot.publishers[record.topic].publish(record.data)
            robot.sent[record.topic] += 1
        robot.processes["lidar_odometry"].send_signal(signal.SIGCONT)
        robot.wait_for(lambda: robot.says("lidar_odometry", "lagging"), "the diagnosis")
        robot.wait_for(
            lambda: robot.values("lidar_odometry")["received /imu"] == str(robot.sent["/imu"]), "the IMU"
        )
        self.assertEqual(
            [key for key in robot.values("lidar_odometry") if "shed" in key], ["shed /lidar/points"]
        )

    def test_a_wrong_parameter_is_named(self):
        for program, parameter, phrase in (
            ("backend", "tf:=half", "correction"),
            ("lidar_odometry", "config:=nowhere", "nowhere"),
            ("play", "rate:=1", "`bag`"),
        ):
            command = [PROGRAMS / program, "--ros-args", "--disable-external-lib-logs", "-p", parameter]
            result = subprocess.run(command, capture_output=True, text=True, timeout=60, check=False)
            self.assertEqual((result.returncode, phrase in result.stderr), (2, True), result.stderr)


def position(vector):
    return [vector.x, vector.y, vector.z]
