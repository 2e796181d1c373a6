"""Posteriors with two modes, against quadrature."""

import numpy as np
import ptamodes
import pytest
from two_modes import BETWEEN, STEEP, alike, log_evidences, steep_share

pytestmark = pytest.mark.filterwarnings("ignore::ptamodes.InputWarning")

STANDARD = {"clock": None, "ephemeris": None}


def test_two_modes_get_the_shares_that_quadrature_gives_on_every_seed():
    statistics = alike(2, 8, 16, 0.05, False)
    model = ptamodes.Model(statistics, frequencies=16, correlation="uncorrelated", **STANDARD)
    expected = steep_share(log_evidences(statistics, 0.05))
    assert 0.2 < expected < 0.8
    for seed in range(3):
        posterior = ptamodes.sample(model, ess=400, seed=seed)
        assert posterior.converged
        share = np.mean(posterior["gw_gamma"] > BETWEEN)
        assert abs(share - expected) < 4 * np.sqrt(expected * (1 - expected) / 400)


@pytest.mark.parametrize("seed", range(2))
def test_a_mode_that_only_the_correlation_favours_is_found(seed):
    statistics = alike(3, 30, 18, 0.05, True)
    assert steep_share(log_evidences(statistics, 0.1)) < 0.2
    posterior = ptamodes.sample(statistics, frequencies=18, ess=60, seed=seed, time_limit_s=300, **STANDARD)
    assert posterior.converged
    assert np.median(posterior["gw_gamma"]) == pytest.approx(STEEP[1], abs=0.4)
    assert np.median(posterior["gw_log10_A"]) == pytest.approx(STEEP[0], abs=0.15)
