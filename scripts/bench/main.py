"""Measures Surefoot's stages beside KISS-ICP, RKO-LIO, GTSAM and OpenCV, in turn and on one thread."""

import argparse
import json
import os
import platform
import shlex
import subprocess
from dataclasses import dataclass
from pathlib import Path

import graphs
import networks
import numpy as np
import stereo
from odometry import Array, run_peers

PROGRAMS = Path("target/release")
OUT = Path("out/bench")


@dataclass
class Usage:
    cpu_s: float
    memory_mib: float


def surefoot(*arguments: str | Path) -> Usage:
    child = subprocess.Popen([PROGRAMS / "surefoot", *arguments], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode != 0:
        raise SystemExit(child.returncode)
    return Usage(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def error_mm(path: Array, truth: Array | None) -> str:
    """The ATE of `t x y z` rows after a rigid fit."""
    if truth is None or len(path) == 0:
        return "-"
    path = path[(truth[0, 0] <= path[:, 0]) & (path[:, 0] <= truth[-1, 0])]
    if len(path) < 3:
        return "-"
    true = np.stack([np.interp(path[:, 0], truth[:, 0], truth[:, axis]) for axis in (1, 2, 3)], axis=1)
    own, true = path[:, 1:4] - path[:, 1:4].mean(axis=0), true - true.mean(axis=0)
    left, _, right = np.linalg.svd(own.T @ true)
    left[:, 2] *= np.linalg.det(left @ right)
    return f"{1e3 * np.sqrt(((own @ left @ right - true) ** 2).sum(axis=1).mean()):.1f}"


def table(*rows: tuple[object, ...]) -> None:
    """In Markdown; the first row is the heading."""
    lines = [rows[0], ("---",) * len(rows[0]), *rows[1:]]
    print("", *("| " + " | ".join(map(str, line)) + " |" for line in lines), sep="\n", flush=True)


def whole_suite(bag: Path, flags: list[str]) -> None:
    usage = surefoot("run", bag, *flags, "-o", OUT / "whole")
    summary = json.loads((OUT / "whole/summary.json").read_text())
    seconds = {name: stage["cpu_s"] for name, stage in summary["stages"].items() if stage["cpu_s"] > 0}
    seconds["reading and writing"] = usage.cpu_s - sum(seconds.values())
    seconds[f"all, in {usage.memory_mib:.0f} MiB"] = usage.cpu_s
    table(
        ("stage", "cores"), *((name, f"{own / summary['duration_s']:.3f}") for name, own in seconds.items())
    )


def lidar_odometry(bag: Path, config: Path | None, flags: list[str], truth: Array | None) -> None:
    surefoot("run", bag, *flags, "--use", "lidar,imu", "--no-map", "--no-loops", "-o", OUT / "lidar")
    summary = json.loads((OUT / "lidar/summary.json").read_text())
    cpu_s = summary["stages"]["lidar"]["cpu_s"] + summary["stages"]["backend"]["cpu_s"]
    results = [("Surefoot, with its backend", np.loadtxt(OUT / "lidar/odometry.tum", ndmin=2), cpu_s)]
    decoder = [str(word) for word in (PROGRAMS / "examples/decoded", bag, config) if word]
    results += [(peer.name, np.array(peer.path), peer.cpu_s) for peer in run_peers(decoder)]
    table(
        ("LiDAR odometry", "poses", "ATE, mm", "CPU, ms a pose"),
        *(
            (name, len(path), error_mm(path, truth), f"{1e3 * cpu / max(len(path), 1):.1f}")
            for name, path, cpu in results
        ),
    )


def pose_graph(graph: Path) -> None:
    solved = OUT / "solved.g2o"
    own = min(surefoot("optimize", graph, "-o", solved).cpu_s for _ in range(3))
    theirs, cost = min(graphs.solve(graph) for _ in range(3))
    table(
        (graph.name, "cost", "CPU, ms, best of three"),
        ("Surefoot, with reading and writing", f"{graphs.cost(solved):.6g}", f"{1e3 * own:.0f}"),
        ("GTSAM, the solve alone", f"{cost:.6g}", f"{1e3 * theirs:.0f}"),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bag", type=Path, help="a recording; by default a simulated quadruped's")
    parser.add_argument("--truth", type=Path, help="its base's true path, as a TUM file")
    parser.add_argument("--config", type=Path, help="its rig file")
    parser.add_argument("--flags", default="", help="more flags of `surefoot run`, such as --calib")
    parser.add_argument("--graph", type=Path, help="a g2o file; by default a simulated stairwell")
    parser.add_argument("--pairs", type=Path, help="a folder of rectified stereo pairs; see stereo.py")
    parser.add_argument("--networks", help="the segmenter's networks to time, such as dinov2,detr,siglip")
    given = parser.parse_args()
    OUT.mkdir(parents=True, exist_ok=True)
    flags = shlex.split(given.flags)
    if given.bag is None:
        walk = OUT / "walk"
        surefoot("simulate", "quadruped", "-o", walk)
        given.bag, given.truth, given.config = walk / "bag", walk / "truth/trajectory.tum", walk / "rig.yaml"
        flags += ["--calib", str(walk / "imu.yaml"), "--calib", str(walk / "camchain.yaml")]
    if given.graph is None:
        given.graph = OUT / "stairwell.g2o"
        graphs.write_stairwell(given.graph)
    flags += ["--config", str(given.config)] if given.config else []

    print(f"{given.bag} on {platform.machine()} with {os.cpu_count()} cores")
    whole_suite(given.bag, flags)
    lidar_odometry(given.bag, given.config, flags, np.loadtxt(given.truth) if given.truth else None)
    pose_graph(given.graph)
    if given.pairs:
        table(*stereo.rows(given.pairs, PROGRAMS / "examples/disparity", OUT / "disparity.png"))
    if given.networks:
        table(*networks.rows(PROGRAMS / "examples/networks", given.networks.split(",")))


if __name__ == "__main__":
    main()
