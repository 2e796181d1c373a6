"""The χ² test warns of wrong noise models, and not of right ones."""

import warnings

import numpy as np
import ptamodes
import pytest
from arrays import clock, dipole, fourier, hellings_downs, observed_together, power_law, span

PAIRS = 10
NOISE = {"efac": 1.1, "log10_ecorr": -6.5, "red_noise_log10_A": -13.3, "red_noise_gamma": 3.5}


def warns(seed, left_out=()):
    """Of an array with ECORR, red noise, a background, and 5 µs clock and ephemeris errors."""
    rng = np.random.default_rng(seed)
    pulsars = observed_together(rng, count=12)
    span_s, size = span(pulsars), (12, 2 * PAIRS)
    sky = np.linalg.cholesky(hellings_downs(np.array([pulsar.pos for pulsar in pulsars])))
    slow = sky @ rng.normal(size=size) * np.sqrt(power_law(-14.67, 13 / 3, PAIRS, span_s))
    slow += rng.normal(size=size) * np.sqrt(power_law(-13.3, 3.5, PAIRS, span_s))
    values = {key: value for key, value in NOISE.items() if key not in left_out}
    values |= {"red_components": PAIRS} if "red_noise_gamma" in values else {}
    for pulsar, coefficients in zip(pulsars, slow, strict=True):
        pulsar.residuals = 1.1 * pulsar.residuals + np.repeat(10**-6.5 * rng.normal(size=40), 4)
        pulsar.residuals += fourier(pulsar.toas, PAIRS, span_s) @ coefficients
        pulsar.residuals += 5 * (clock(pulsar.toas) + dipole(pulsar))
        pulsar.noisedict = {f"{pulsar.name}_{key}": value for key, value in values.items()}
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        ptamodes.reduce(pulsars, frequencies=5, null_frequencies=15)
    return any("χ² rejects" in str(one.message) for one in said)


def test_right_models_seldom_draw_the_warning():
    count = sum(warns(seed) for seed in range(200))
    print(f"{count} of 200 right models draw the warning")
    assert count <= 2


@pytest.mark.parametrize("left_out", [["log10_ecorr"], ["red_noise_log10_A", "red_noise_gamma"]])
def test_every_model_without_its_ecorr_or_red_noise_draws_it(left_out):
    assert sum(warns(seed, left_out) for seed in range(200)) == 200
