"""The segmenter's networks for one frame, beside DINOv2's layers in numpy."""

import subprocess
import time
from pathlib import Path

import numpy as np

RUNS = 9
# DINOv2-small at 322 x 238 pixels.
TOKENS, WIDTH, HEADS, LAYERS = 392, 384, 6, 12


def normalised(tokens: np.ndarray) -> np.ndarray:
    centred: np.ndarray = tokens - tokens.mean(1, keepdims=True)
    centred /= np.sqrt(np.square(centred).mean(1, keepdims=True) + 1e-6)
    return centred


def layer(tokens: np.ndarray, weights: list[np.ndarray]) -> np.ndarray:
    """Without biases and gains, and with GELU's tanh form, all of which favours numpy."""
    attend, project, expand, contract = weights
    queries, keys, values = (normalised(tokens) @ attend).reshape(TOKENS, 3, HEADS, -1).transpose(1, 2, 0, 3)
    scores = queries @ keys.transpose(0, 2, 1) * (WIDTH // HEADS) ** -0.5
    scores = np.exp(scores - scores.max(2, keepdims=True))
    heads = scores @ values / scores.sum(2, keepdims=True)
    tokens = tokens + heads.transpose(1, 0, 2).reshape(TOKENS, WIDTH) @ project
    hidden = normalised(tokens) @ expand
    hidden *= 0.5 + 0.5 * np.tanh(hidden * (0.7979 + 0.0357 * hidden * hidden))
    result: np.ndarray = tokens + hidden @ contract
    return result


def numpy_seconds() -> float:
    """With random weights, which take the same time."""
    random = np.random.default_rng(1)
    shapes = [(WIDTH, 3 * WIDTH), (WIDTH, WIDTH), (WIDTH, 4 * WIDTH), (4 * WIDTH, WIDTH)]
    layers = [[0.02 * random.standard_normal(shape, np.float32) for shape in shapes] for _ in range(LAYERS)]
    times = []
    for _ in range(RUNS):
        tokens = random.standard_normal((TOKENS, WIDTH), np.float32)
        start = time.process_time()
        for weights in layers:
            tokens = layer(tokens, weights)
        times.append(time.process_time() - start)
    return float(np.median(times))


def rows(program: Path, names: list[str]) -> list[tuple[str, ...]]:
    """Under a heading."""
    lines = subprocess.check_output([program, *names], text=True).splitlines()
    own = [tuple(line.split()) for line in lines]
    return [
        ("network", "CPU, s a frame"),
        *own,
        ("dinov2's layers in numpy", f"{numpy_seconds():.3f}"),
    ]
