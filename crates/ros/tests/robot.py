"""An outside client: it starts the nodes of a launch file, plays sensors to them and listens."""

import collections
import importlib
import itertools
import os
import signal
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import rclpy
import yaml
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from recordings import PROGRAMS

# Only a broken node takes this long, in s.
TIMEOUT = 90
# The seconds of sensor time by which the client may be ahead of the slowest node.
LEAD = 0.3


def message_class(type_name):
    package, *_, name = type_name.split("/")
    return getattr(importlib.import_module(f"{package}.msg"), name)


def seconds(stamp):
    return stamp.sec + stamp.nanosec / 1e9


class Robot:
    def __init__(self, nodes):
        self.nodes = {node.executable: node for node in nodes}
        self.prefix = nodes[0].namespace.rstrip("/")
        os.environ.update(nodes[0].environment)
        self.context = rclpy.Context()
        rclpy.init(context=self.context)
        self.ros = rclpy.create_node("robot", context=self.context)
        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(self.ros)
        self.folder = tempfile.TemporaryDirectory()
        self.processes = {}
        self.publishers = {}
        self.progress = {}
        self.status = {}
        self.status_time = {}
        self.heard = collections.defaultdict(list)
        self.sent = collections.Counter()
        self.types = {}

        self.listen(f"{self.prefix}/surefoot/odometry", "nav_msgs/Odometry")
        self.listen("/tf", "tf2_msgs/TFMessage")
        self.listen(f"{self.prefix}/surefoot/health", "surefoot_msgs/Health")
        diagnostics = message_class("diagnostic_msgs/DiagnosticArray")
        self.ros.create_subscription(diagnostics, "/diagnostics", self.note_status, 100)
        for name in self.nodes:
            self.ros.create_subscription(
                message_class("builtin_interfaces/Time"),
                f"{self.prefix}/{name}/progress",
                lambda stamp, name=name: self.progress.update({name: seconds(stamp)}),
                10,
            )

    def close(self):
        for process in self.processes.values():
            process.kill()
            process.wait()
        self.executor.shutdown()
        self.ros.destroy_node()
        rclpy.shutdown(context=self.context)
        self.folder.cleanup()

    def start(self, *names):
        for name in names:
            node = self.nodes[name]
            parameters = Path(self.folder.name) / f"{name}.yaml"
            parameters.write_text(yaml.safe_dump({"/**": {"ros__parameters": node.parameters}}))
            rules = {"__ns": node.namespace} | node.remaps
            remaps = [word for old, new in rules.items() for word in ("-r", f"{old}:={new}")]
            options = ["--log-level", "error", "--disable-external-lib-logs", "--params-file", parameters]
            self.processes[name] = subprocess.Popen([PROGRAMS / name, "--ros-args", *options, *remaps])

    def stop(self, name, how=signal.SIGINT):
        process = self.processes.pop(name)
        process.send_signal(how)
        for known in self.progress, self.status, self.status_time:
            known.pop(name, None)
        return process.wait(TIMEOUT)

    def listen(self, topic, type_name, qos=10_000):
        self.types[topic] = message_class(type_name)
        self.ros.create_subscription(self.types[topic], topic, self.heard[topic].append, qos, raw=True)

    def messages(self, topic):
        return [deserialize_message(data, self.types[topic]) for data in self.heard[topic]]

    def odometry(self):
        return self.messages(f"{self.prefix}/surefoot/odometry")

    def healths(self):
        """The states and their reasons, without repeats."""
        messages = self.messages(f"{self.prefix}/surefoot/health")
        return [key for key, _ in itertools.groupby((message.state, message.reason) for message in messages)]

    def path(self):
        """The odometry as rows `t x y z`."""
        rows = [(seconds(message.header.stamp), message.pose.pose.position) for message in self.odometry()]
        return np.array([(time, p.x, p.y, p.z) for time, p in rows])

    def note_status(self, array):
        for status in array.status:
            name = status.name.rsplit("/", 1)[1]
            self.status[name] = status
            self.status_time[name] = seconds(array.header.stamp)

    def says(self, name, phrase):
        return name in self.status and phrase in self.status[name].message

    def values(self, name):
        return {pair.key: pair.value for pair in self.status[name].values} if name in self.status else {}

    def wait_for(self, holds, what):
        deadline = time.monotonic() + TIMEOUT
        while not holds():
            said = {name: status.message for name, status in self.status.items()}
            assert time.monotonic() < deadline, f"waited in vain for {what}: {said} {self.progress}"
            self.executor.spin_once(timeout_sec=0.02)

    def advertise(self, walk, best_effort=False, rename=lambda topic: topic):
        for topic, type_name in {(record.topic, record.type_name) for record in walk.records}:
            qos = QoSProfile(depth=20 if "Image" in type_name or "Cloud" in type_name else 2000)
            if topic in ("/tf_static", "/robot_description"):
                qos.durability = DurabilityPolicy.TRANSIENT_LOCAL
            elif best_effort:
                qos.reliability = ReliabilityPolicy.BEST_EFFORT
            self.publishers[topic] = self.ros.create_publisher(message_class(type_name), rename(topic), qos)

    def wait_until_subscribed(self, *also):
        """Each node lists a topic in its diagnostics once it has subscribed, which we may learn later."""
        own = {"lidar_odometry": "/lidar/points", "camera_frontend": "/cam1/image_raw", "backend": "/imu"}
        own["event_odometry"] = "/event1/events"
        own = {name: [topic, "/imu"] for name, topic in own.items()}
        own["mapper"] = ["/depth/image_raw", "/depth/labels", "/depth/colour", "/depth/camera_info"]
        own["segmenter"] = ["/depth/colour"]
        wanted = [(name, topic) for name in self.processes for topic in (*own[name], "/tf_static")]
        wanted += [("backend", topic) for topic in also]
        keys = [(name, f"received {self.publishers[topic].topic_name}") for name, topic in wanted]
        self.wait_for(lambda: all(key in self.values(name) for name, key in keys), "subscriptions")
        for topic, count in collections.Counter(topic for _, topic in set(wanted)).items():
            self.wait_for(lambda t=topic, c=count: self.publishers[t].get_subscription_count() >= c, topic)

    def play(self, records, lead=LEAD):
        """Publishes as fast as the nodes get on, whatever the clock says."""
        for record in records:

            def has_caught_up(name, now=record.time):
                return -LEAD <= now - self.progress.get(name, now) < lead

            if record.time - records[0].time < lead / 2:
                self.progress.update(dict.fromkeys(self.processes, record.time))
            self.wait_for(lambda: all(map(has_caught_up, self.processes)), "progress")
            self.publishers[record.topic].publish(record.data)
            self.sent[record.topic] += 1
            self.executor.spin_once(timeout_sec=0)

    def play_in_real_time(self, records):
        """For messages that are stamped by their arrival. Returns the clock's time at the first."""
        start = time.time()
        for record in records:
            time.sleep(max(0.0, start + record.time - records[0].time - time.time()))
            self.publishers[record.topic].publish(record.data)
            self.executor.spin_once(timeout_sec=0)
        return start

    def newest_pose_time(self):
        topic = f"{self.prefix}/surefoot/odometry"
        heard = self.heard[topic]
        return seconds(deserialize_message(heard[-1], self.types[topic]).header.stamp) if heard else 0

    def wait_for_pose_at(self, time):
        self.wait_for(lambda: abs(self.newest_pose_time() - time) < 0.002, "the last pose")

    def wait_for_pose_after(self, time):
        self.wait_for(lambda: self.newest_pose_time() > time, "a pose")

    def wait_for_status_at(self, time):
        """Diagnostics come once a second by the clock, in which a whole walk may have been played."""
        self.wait_for(
            lambda: all(self.status_time.get(name, 0) > time - LEAD for name in self.processes), "diagnostics"
        )
