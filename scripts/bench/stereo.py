"""Dense stereo beside OpenCV's SGBM, on one thread.

Each pair's folder has `left.png`, one or more `right*.png`, and the true `disparity.png` in 1/64 pixels.
"""

import subprocess
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import cv2
import numpy as np
from odometry import Array

# The disparities that both try.
RANGE = 96
RUNS = 5
# A larger error is wrong, in pixels.
TOLERANCE = 2

Matcher = Callable[[Path, Path], tuple[Array, float]]


def read_disparities(path: Path) -> Array:
    return np.asarray(cv2.imread(str(path), cv2.IMREAD_UNCHANGED), dtype=np.float64) / 64


def ours(program: Path, scratch: Path, cost: list[str], left: Path, right: Path) -> tuple[Array, float]:
    seconds = float(subprocess.check_output([program, left, right, scratch, *cost]))
    return read_disparities(scratch), seconds


def sgbm(left: Path, right: Path) -> tuple[Array, float]:
    """With the penalties and filters that OpenCV's manual suggests for blocks of five pixels."""
    cv2.setNumThreads(1)
    matcher = cv2.StereoSGBM.create(0, RANGE, 5, 8 * 25, 32 * 25, 1, 0, 10, 100, 2)
    pair = [cv2.imread(str(path), cv2.IMREAD_GRAYSCALE) for path in (left, right)]
    times = []
    for _ in range(RUNS):
        start = time.thread_time()
        sixteenths = matcher.compute(*pair)
        times.append(time.thread_time() - start)
    return np.maximum(sixteenths, 0) / 16, min(times)


def errors(found: Array, truth: Array) -> tuple[float, float]:
    """The share left out of the pixels that have a truth, and the share wrong of the others."""
    known = truth > 0
    given = known & (found > 0)
    return 1 - given.sum() / known.sum(), (np.abs(found - truth)[given] > TOLERANCE).mean()


def rows(pairs: Path, program: Path, scratch: Path) -> list[tuple[str, ...]]:
    """The means over all pairs for each matcher, under a heading."""
    matchers: dict[str, Matcher] = {
        "Surefoot": partial(ours, program, scratch, []),
        "SGF alone": partial(ours, program, scratch, ["sgf"]),
        "census alone": partial(ours, program, scratch, ["census"]),
        f"OpenCV {cv2.__version__} SGBM": sgbm,
    }
    results: dict[str, list[tuple[float, float, float]]] = {name: [] for name in matchers}
    for right in sorted(pairs.glob("*/right*.png")):
        truth = read_disparities(right.with_name("disparity.png"))
        for name, matcher in matchers.items():
            found, seconds = matcher(right.with_name("left.png"), right)
            results[name].append((*errors(found, truth), seconds))
    table: list[tuple[str, ...]] = [("dense stereo", "left out", "wrong", "CPU, ms a pair")]
    for name, own in results.items():
        missing, wrong, seconds = np.mean(own, axis=0)
        table.append((name, f"{missing:.1%}", f"{wrong:.1%}", f"{1e3 * seconds:.0f}"))
    return table
