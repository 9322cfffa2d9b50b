"""KISS-ICP and RKO-LIO, on the scans and IMU samples that Surefoot's own decoder gives."""

import struct
import subprocess
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO

import numpy as np
from kiss_icp.config import KISSConfig
from kiss_icp.kiss_icp import KissICP
from numpy.typing import NDArray
from rko_lio.config import LIOConfig
from rko_lio.lio import LIO

Array = NDArray[np.float64]

# In m. Their default cell of 1 m is for cars, and serves both worse indoors.
VOXEL = 0.5
MIN_RANGE = 0.3


@dataclass
class Scan:
    start_ns: int
    points: Array
    seconds: Array
    """Each point's, since the start."""


@dataclass
class ImuSample:
    stamp_ns: int
    gyro: Array
    accel: Array


@dataclass
class Peer:
    name: str
    base_from_lidar: Array
    base_from_imu: Array
    cpu_s: float = 0.0
    path: list[list[float]] = field(default_factory=list)
    """The base's `t x y z` at the end of each scan."""

    def take(self, scan: Scan, samples: list[ImuSample]) -> None:
        began = time.process_time()
        position = self.track(scan, samples)[:3, 3]
        self.cpu_s += time.process_time() - began
        self.path.append([scan.start_ns / 1e9 + scan.seconds.max(), *position])

    def track(self, scan: Scan, samples: list[ImuSample]) -> Array:
        """The base's pose after a scan."""
        raise NotImplementedError


class Kiss(Peer):
    def __init__(self, mounts: list[Array]) -> None:
        super().__init__("KISS-ICP", mounts[0], mounts[1])
        config = KISSConfig()
        config.mapping.voxel_size = VOXEL
        config.data.min_range = MIN_RANGE
        config.registration.max_num_threads = 1
        self.system = KissICP(config)

    def track(self, scan: Scan, samples: list[ImuSample]) -> Array:
        self.system.register_frame(scan.points, scan.seconds if scan.seconds.any() else scan.seconds[:0])
        return np.asarray(self.system.last_pose @ np.linalg.inv(self.base_from_lidar))


class Rko(Peer):
    def __init__(self, mounts: list[Array]) -> None:
        super().__init__("RKO-LIO", mounts[0], mounts[1])
        self.system = LIO(LIOConfig(voxel_size=VOXEL, min_range=MIN_RANGE, max_num_threads=1))

    def track(self, scan: Scan, samples: list[ImuSample]) -> Array:
        for sample in samples:
            self.system.add_imu_measurement(sample.accel, sample.gyro, sample.stamp_ns, self.base_from_imu)
        stamps = scan.start_ns + (scan.seconds * 1e9).astype(np.int64)
        self.system.register_scan(scan.points, stamps, self.base_from_lidar)
        return np.asarray(self.system.pose())


def sweeps(stream: IO[bytes]) -> Iterator[tuple[Scan, list[ImuSample]]]:
    """Each scan once the IMU has passed its end, with the samples up to there."""
    scans: list[Scan] = []
    samples: list[ImuSample] = []
    while head := stream.read(16):
        stamp_ns, count = struct.unpack("<qq", head)
        if count < 0:
            reading = np.frombuffer(stream.read(48), "<f8").copy()
            samples.append(ImuSample(stamp_ns, reading[:3], reading[3:]))
        elif count > 0:
            rows = np.frombuffer(stream.read(16 * count), "<f4").reshape(count, 4).astype(np.float64)
            scans.append(Scan(stamp_ns, rows[:, :3].copy(), rows[:, 3].copy()))
        while scans and samples:
            end_ns = scans[0].start_ns + int(scans[0].seconds.max() * 1e9)
            if samples[-1].stamp_ns <= end_ns:
                break
            yield scans.pop(0), [sample for sample in samples if sample.stamp_ns <= end_ns]
            samples = [sample for sample in samples if sample.stamp_ns > end_ns]


def run_peers(decoder: list[str]) -> list[Peer]:
    """Runs both on what this command writes. One that gives up keeps the path that it has."""
    with subprocess.Popen(decoder, stdout=subprocess.PIPE) as process:
        assert process.stdout is not None
        head = process.stdout.read(256)
        if len(head) < 256:
            raise SystemExit("The peers need a recording with a LiDAR and an IMU.")
        mounts = [matrix.T.copy() for matrix in np.frombuffer(head, "<f8").reshape(2, 4, 4)]
        peers = [Kiss(mounts), Rko(mounts)]
        running = list(peers)
        for scan, samples in sweeps(process.stdout):
            for peer in list(running):
                try:
                    peer.take(scan, samples)
                except (RuntimeError, ValueError) as error:
                    print(f"{peer.name} gave up after {len(peer.path)} scans: {error}")
                    running.remove(peer)
    return peers
