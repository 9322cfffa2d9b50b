"""Simulated walks, and the error of a path against their truth."""

import functools
import os
import struct
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

PROGRAMS = Path(os.environ["SUREFOOT_PROGRAMS"]).resolve()
SCRATCH = tempfile.TemporaryDirectory()
# The opcodes of MCAP's records.
SCHEMA = 3
CHANNEL = 4
MESSAGE = 5
CHUNK = 6


class Record(NamedTuple):
    time: float
    topic: str
    type_name: str
    data: bytes


def records(data):
    """The opcodes and bodies of an uncompressed MCAP file's records, with the chunks opened."""
    at = 0
    while at + 9 <= len(data):
        opcode, length = struct.unpack_from("<BQ", data, at)
        body = data[at + 9 : at + 9 + length]
        at += 9 + length
        yield from records(body[40:]) if opcode == CHUNK else [(opcode, body)]


def read_mcap(path):
    def text(body, at):
        return bytes(body[at + 4 : at + 4 + struct.unpack_from("<I", body, at)[0]]).decode()

    schemas = {}
    channels = {}
    for opcode, body in records(memoryview(path.read_bytes())[8:]):
        if opcode == SCHEMA:
            schemas[struct.unpack_from("<H", body)[0]] = text(body, 2)
        elif opcode == CHANNEL:
            channel, schema = struct.unpack_from("<HH", body)
            channels[channel] = text(body, 4), schemas[schema]
        elif opcode == MESSAGE:
            channel, _, time = struct.unpack_from("<HIQ", body)
            yield Record(time / 1e9, *channels[channel], bytes(body[22:]))


class Walk:
    def __init__(self, scenario, seconds):
        self.folder = Path(SCRATCH.name) / f"{scenario}-{seconds}"
        self.surefoot("simulate", scenario, "--seconds", str(seconds), "-o", self.folder)
        self.records = list(read_mcap(self.folder / "bag/bag.mcap"))
        self.truth = np.loadtxt(self.folder / "truth/trajectory.tum")
        self.start = self.truth[0, 0]
        self.calib = f"{self.folder}/imu.yaml,{self.folder}/camchain.yaml"

    def surefoot(self, *arguments):
        subprocess.run([PROGRAMS / "surefoot", *arguments], check=True, stdout=subprocess.DEVNULL)

    def between(self, first, last):
        return [record for record in self.records if first <= record.time - self.start < last]

    def true_positions(self, times):
        return np.column_stack([np.interp(times, self.truth[:, 0], self.truth[:, i]) for i in (1, 2, 3)])

    def error(self, path):
        """The ATE in m of rows `t x y z`."""
        own, true = (points - points.mean(0) for points in (path[:, 1:4], self.true_positions(path[:, 0])))
        u, _, v = np.linalg.svd(own.T @ true)
        turn = u @ np.diag([1, 1, np.linalg.det(u @ v)]) @ v
        return np.sqrt(((own @ turn - true) ** 2).sum(1).mean())

    def offline_error(self, config):
        calibrations = [word for file in self.calib.split(",") for word in ("--calib", file)]
        out = self.folder / "offline"
        self.surefoot("run", self.folder / "bag", *calibrations, "--config", config, "--no-map", "-o", out)
        return self.error(np.loadtxt(out / "odometry.tum"))


walk = functools.cache(Walk)
