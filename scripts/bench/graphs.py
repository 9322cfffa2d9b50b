"""A pose graph to solve, and GTSAM's Levenberg-Marquardt on it."""

import math
import time
from pathlib import Path
from typing import Any

import gtsam
import numpy as np

# Of each edge, in rad and m.
SIGMAS = np.array([0.005] * 3 + [0.02] * 3)


def write_stairwell(path: Path, turns: int = 50, steps: int = 50) -> None:
    """A climb up a helix with noisy odometry, on which each pose also sees the one a turn below."""
    random, noise = np.random.default_rng(1), gtsam.noiseModel.Diagonal.Sigmas(SIGMAS)
    angles = [2 * math.pi * index / steps for index in range(turns * steps)]
    truth = [gtsam.Pose3(gtsam.Rot3.Yaw(a), [5 * math.cos(a), 5 * math.sin(a), a / 4]) for a in angles]
    graph, guesses = gtsam.NonlinearFactorGraph(), gtsam.Values()
    guesses.insert(0, truth[0])
    for own in range(1, len(truth)):
        for other in (index for index in (own - 1, own - steps) if index >= 0):
            measured = truth[other].between(truth[own]).retract(random.normal(size=6) * SIGMAS)
            graph.add(gtsam.BetweenFactorPose3(other, own, measured, noise))
            if other == own - 1:
                guesses.insert(own, guesses.atPose3(other).compose(measured))
    gtsam.writeG2o(graph, guesses, str(path))


def read(path: Path) -> tuple[Any, Any, bool]:
    """The graph, its vertices, and whether they are in 3D."""
    is_spatial = "EDGE_SE3" in path.read_text()
    graph, vertices = gtsam.readG2o(str(path), is_spatial)
    return graph, vertices, is_spatial


def cost(path: Path) -> float:
    graph, vertices, _ = read(path)
    return float(graph.error(vertices))


def solve(path: Path) -> tuple[float, float]:
    """The CPU seconds of the solve alone, and the cost after it."""
    graph, vertices, is_spatial = read(path)
    held = min(vertices.keys())
    if is_spatial:
        graph.add(gtsam.NonlinearEqualityPose3(held, vertices.atPose3(held)))
    else:
        graph.add(gtsam.NonlinearEqualityPose2(held, vertices.atPose2(held)))
    began = time.process_time()
    solved = gtsam.LevenbergMarquardtOptimizer(graph, vertices).optimize()
    return time.process_time() - began, float(graph.error(solved))
