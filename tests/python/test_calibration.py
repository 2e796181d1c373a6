"""Stated probabilities against frequencies, over arrays with fitted timing models and large errors."""

import numpy as np
import ptamodes
import pytest
from arrays import array, clock, dipole, fitted, fourier, hellings_downs, power_law, span

ARRAYS, PAIRS, PRIOR = 300, 5, (-15.0, -13.6)
LEVELS = np.array([0.5, 0.68, 0.9])
UNCORRELATED_LOG10_A = -14.5
# With nothing removed, the errors are noise that the model lacks.
pytestmark = pytest.mark.filterwarnings("ignore:χ² rejects")


def with_process(rng, pulsars, log10_a, sky):
    """With a common process, a 5 µs clock error and a 5 µs ephemeris error."""
    span_s = span(pulsars)
    draws = np.linalg.cholesky(sky) @ rng.normal(size=(len(pulsars), 2 * PAIRS))
    draws *= np.sqrt(power_law(log10_a, 13 / 3, PAIRS, span_s))
    return [
        fitted(p, fourier(p.toas, PAIRS, span_s) @ draw + 5 * (clock(p.toas) + dipole(p)))
        for p, draw in zip(pulsars, draws, strict=True)
    ]


@pytest.fixture(scope="module")
def trials():
    """For each `null`: whether each interval held the truth, and the statistic with no correlated signal."""
    rng, found = np.random.default_rng(2019), {"dipole": ([], []), "none": ([], [])}
    for _ in range(ARRAYS):
        pulsars, truth = array(rng, count=14, toas=50), rng.uniform(*PRIOR)
        background = with_process(rng, pulsars, truth, hellings_downs(np.array([p.pos for p in pulsars])))
        uncorrelated = with_process(rng, pulsars, UNCORRELATED_LOG10_A, np.eye(len(pulsars)))
        for null, (covered, statistics) in found.items():
            flags = {"null": null, "frequencies": PAIRS, "null_frequencies": 15}
            shares = np.concatenate([0.5 - LEVELS / 2, 0.5 + LEVELS / 2])
            ends = ptamodes.reduce(background, **flags).fixed_gamma().quantiles(shares, PRIOR)
            covered.append((ends[:3] < truth) & (truth < ends[3:]))
            statistics.append(
                ptamodes.reduce(uncorrelated, **flags).optimal_statistic(UNCORRELATED_LOG10_A)[0]
            )
    return found


def covers(covered):
    rates = np.mean(covered, axis=0)
    print(f"intervals of {LEVELS} cover {rates.round(3)}")
    return bool(np.all(abs(rates - LEVELS) < 3 * np.sqrt(LEVELS * (1 - LEVELS) / ARRAYS)))


def is_standard(statistics):
    """Within three standard errors. A quadratic form's variance has the error of a kurtosis near 5."""
    mean, variance = np.mean(statistics), np.var(statistics)
    print(f"the optimal statistic has mean {mean:.3f} and variance {variance:.3f}")
    return bool(abs(mean) < 3 / np.sqrt(ARRAYS) and abs(variance - 1) < 3 * np.sqrt(4 / ARRAYS))


def test_clean_modes_are_calibrated(trials):
    covered, statistics = trials["dipole"]
    assert covers(covered)
    assert is_standard(statistics)


def test_modes_with_nothing_removed_are_not(trials):
    covered, statistics = trials["none"]
    assert not covers(covered)
    assert not is_standard(statistics)
