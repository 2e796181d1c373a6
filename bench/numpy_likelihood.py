"""The baseline for the likelihood."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy_reduce import power_law
from scipy.linalg import cholesky, solve_triangular


def likelihood(path: Path) -> Callable[[float, float], float]:
    with np.load(path) as saved:
        data, noise, signal, span_s = (saved[key] for key in ("data", "noise", "signal", "span_s"))
    flat = signal.reshape(len(signal), -1)

    def value(log10_a: float, gamma: float) -> float:
        phi = power_law(log10_a, gamma, len(flat), float(span_s))[::2]
        root = cholesky(noise + (phi @ flat).reshape(noise.shape), lower=True, check_finite=False)
        white = solve_triangular(root, data, lower=True, check_finite=False)
        return float(-0.5 * (white @ white + len(data) * np.log(2 * np.pi)) - np.log(root.diagonal()).sum())

    return value
