"""Arrays in which every pulsar has the same two power laws, so that either may be the background.

Their S is a multiple of the identity, which makes the uncorrelated model's quadrature quick.
"""

import numpy as np
import ptamodes
from harmonics import Floats
from prior_arrays import START_MJD, YEAR_S, power_law
from scipy.special import logsumexp

SPAN_S, ERROR_S = 12 * YEAR_S, 6e-9
STEEP, FLAT = (-13.6, 13 / 3), (-13.0, 0.3)
# The modes lie on either side of this γ, which must be an edge of the quadrature's cells.
BETWEEN = 2.25


def alike(seed: int, count: int, pairs: int, scatter: float, correlated: bool) -> ptamodes.Statistics:
    """The flat law's log₁₀A has this `scatter`. The steep one has a background's correlation, or none."""
    rng = np.random.default_rng(seed)
    positions = rng.normal(size=(count, 3))
    positions /= np.linalg.norm(positions, axis=1, keepdims=True)
    x = np.clip((1 - positions @ positions.T) / 2, 1e-300, 1)
    apart = correlated * (1.5 * x * np.log(x) - x / 4 + 0.5) * (1 - np.eye(count))
    steep, flat, white = rng.normal(size=(3, count, 2 * pairs))
    data = np.linalg.cholesky(np.eye(count) + apart) @ steep * power_law(*STEEP, pairs, SPAN_S)
    data += flat * power_law(*FLAT, pairs, SPAN_S) * 10 ** (scatter * rng.normal(size=(count, 1)))
    information = np.tile(np.eye(2 * pairs) / ERROR_S**2, (count, 1, 1))
    names = [f"P{number:02}" for number in range(count)]
    projection = (data + ERROR_S * white) / ERROR_S**2
    return ptamodes.Statistics(names, positions, START_MJD, SPAN_S, information, projection)


def log_evidences(statistics: ptamodes.Statistics, step: float) -> Floats:
    """Those of the flat and the steep background, with no correlation and but for a constant."""
    pairs = len(statistics.frequencies_hz)
    power = ((statistics.projection * ERROR_S**2) ** 2).reshape(-1, pairs, 2).sum(2)

    def spectra(low: float, high: float) -> tuple[Floats, Floats]:
        """φ at each node, and its γ."""
        amplitudes, gammas = np.arange(low + step / 2, high, step), np.arange(1.25 * step, 7, 2.5 * step)
        laws = [(amplitude, gamma) for gamma in gammas for amplitude in amplitudes]
        return np.array([power_law(*law, pairs, SPAN_S)[::2] ** 2 for law in laws]), np.array(laws)[:, 1]

    (reds, _), (backgrounds, gammas) = spectra(-20, -11), spectra(-14.6, -12.4)
    each = np.zeros(len(backgrounds))
    for place, background in enumerate(backgrounds):
        variances = reds + background + ERROR_S**2
        values = -0.5 * (1 / variances) @ power.T - np.log(variances).sum(1, keepdims=True)
        each[place] = logsumexp(values, axis=0).sum()
    return np.array([logsumexp(each[gammas < BETWEEN]), logsumexp(each[gammas > BETWEEN])])


def steep_share(logs: Floats) -> float:
    return float(np.exp(logs[1] - logsumexp(logs)))
