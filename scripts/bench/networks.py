"""The segmenter's networks for one frame, beside DINOv2's own products of matrices in numpy's BLAS."""

import subprocess
import time
from pathlib import Path

import numpy as np

RUNS = 9
# DINOv2-small at 322 x 238 pixels.
TOKENS, WIDTH, HEADS, LAYERS = 392, 384, 6, 12


def blas_seconds() -> float:
    """The products alone, which no forward pass on numpy can beat."""
    random = np.random.default_rng(1)

    def matrix(*shape: int) -> np.ndarray:
        return random.standard_normal(shape, dtype=np.float32)

    tokens, hidden = matrix(TOKENS, WIDTH), matrix(TOKENS, 4 * WIDTH)
    heads, scores = matrix(HEADS, TOKENS, WIDTH // HEADS), matrix(HEADS, TOKENS, TOKENS)
    products = []
    for _ in range(LAYERS):
        products += [(tokens, matrix(WIDTH, width)) for width in (3 * WIDTH, WIDTH, 4 * WIDTH)]
        products += [
            (hidden, matrix(4 * WIDTH, WIDTH)),
            (heads, heads.transpose(0, 2, 1).copy()),
            (scores, heads),
        ]
    times = []
    for _ in range(RUNS):
        start = time.process_time()
        for left, right in products:
            np.matmul(left, right)
        times.append(time.process_time() - start)
    return float(np.median(times))


def rows(program: Path, names: list[str]) -> list[tuple[str, ...]]:
    """Under a heading."""
    lines = subprocess.check_output([program, *names], text=True).splitlines()
    own = [tuple(line.split()) for line in lines]
    return [
        ("network", "CPU, s a frame"),
        *own,
        ("dinov2's products alone, in numpy", f"{blas_seconds():.3f}"),
    ]
