"""The reduction against the likelihood of every TOA, with its covariance written out in full."""

import numpy as np
import ptamodes
import pytest
from arrays import array, design, fourier, hellings_downs, power_law, span
from scipy.linalg import block_diag, null_space

POINTS = [(-14.6, 13 / 3), (-13.8, 13 / 3), (-14.2, 3.0), (-16.0, 5.0)]
KEPT = 4
# The residuals are not drawn from the noise models.
pytestmark = pytest.mark.filterwarnings("ignore:χ² rejects")


@pytest.fixture(scope="module")
def pulsars():
    """With every kind of noise, and with pairs of TOAs that share an ECORR."""
    pulsars = array(np.random.default_rng(5), count=6, toas=44)
    for pulsar in pulsars:
        pulsar.toas[1::4] = pulsar.toas[0::4] + 0.4
        pulsar.Mmat = design(pulsar.toas, pulsar.Mmat[:, -1])
        values = {
            **{"old_efac": 1.2, "old_log10_t2equad": -6.8, "old_log10_ecorr": -6.7},
            **{"new_efac": 0.9, "new_log10_tnequad": -7.0},
            **{"red_noise_log10_A": -14.0, "red_noise_gamma": 3.0, "red_components": 9},
            **{"dm_gp_log10_A": -13.6, "dm_gp_gamma": 2.0, "dm_gp_components": 5},
            **{"cn_4.0_gp_log10_A": -14.3, "cn_4.0_gp_gamma": 1.5, "chrom_components": 3},
        }
        pulsar.noisedict = {f"{pulsar.name}_{key}": value for key, value in values.items()}
    return pulsars


def own_noise(pulsar, span_s):
    times, errors, old = pulsar.toas, pulsar.toaerrs, pulsar.backend_flags == "old"
    white = np.where(old, 1.2**2 * (errors**2 + 10**-13.6), (0.9 * errors) ** 2 + 1e-14)
    covariance = np.diag(white) + 10**-13.4 * (np.outer(old, old) & (abs(times[:, None] - times) < 1))
    own = np.ptp(times)
    for law, pairs, length, index in [
        ((-14, 3), 9, span_s, 0),
        ((-13.6, 2), 5, own, 2),
        ((-14.3, 1.5), 3, own, 4),
    ]:
        waves = fourier(times, pairs, length) * (1400 / pulsar.freqs[:, None]) ** index
        covariance += waves * power_law(*law, pairs, length) @ waves.T
    return covariance


def dense(pulsars, point, sky):
    """ln L, less a constant, of the combinations of TOAs that no timing model can reach."""
    span_s = span(pulsars)
    waves = block_diag(*[fourier(p.toas, KEPT, span_s) for p in pulsars])
    covariance = block_diag(*[own_noise(p, span_s) for p in pulsars])
    covariance += waves @ np.kron(sky, np.diag(power_law(*point, KEPT, span_s))) @ waves.T
    free = block_diag(*[null_space(p.Mmat.T) for p in pulsars])
    covariance, data = free.T @ covariance @ free, free.T @ np.concatenate([p.residuals for p in pulsars])
    return -0.5 * (data @ np.linalg.solve(covariance, data) + np.linalg.slogdet(covariance)[1])


@pytest.mark.parametrize("correlation", ["hd", "uncorrelated"])
def test_standard_likelihood_equals_the_dense_one(pulsars, correlation):
    modes = ptamodes.reduce(pulsars, null="none", lmax="all", frequencies=KEPT, dm_units="enterprise")
    sky = hellings_downs(np.array([p.pos for p in pulsars])) if correlation == "hd" else np.eye(6)
    expected = np.array([dense(pulsars, point, sky) for point in POINTS])
    got = modes.likelihood(correlation=correlation)(POINTS)
    assert np.ptp(expected) > 1
    np.testing.assert_allclose(got - got[0], expected - expected[0], atol=1e-6)


def test_noise_covariance_is_the_scatter_of_the_clean_modes():
    """d is linear in the residuals, so unit residuals give its matrix, and that its exact covariance."""
    pulsars = array(np.random.default_rng(6), count=9, toas=16)
    flags = {"frequencies": 2, "null_frequencies": 3, "null_scale_us": 1e3}
    columns = []
    for pulsar in pulsars:
        pulsar.residuals[:] = 0
    for pulsar in pulsars:
        for row, error in enumerate(pulsar.toaerrs):
            pulsar.residuals[row] = error
            columns.append(ptamodes.reduce(pulsars, **flags).data)
            pulsar.residuals[row] = 0
    modes, matrix = ptamodes.reduce(pulsars, **flags), np.array(columns).T
    # The noise also holds what clock and ephemeris errors as wide as their prior would leak.
    nuisance = [
        np.kron([1, *np.sqrt(3) * p.pos], fourier(p.toas, 3, span(pulsars))) / p.toaerrs[:, None]
        for p in pulsars
    ]
    leak = matrix @ np.vstack(nuisance) * 1e-3 / np.sqrt(4 * np.pi)
    np.testing.assert_allclose(matrix @ matrix.T + leak @ leak.T, modes.noise, atol=1e-7)
    for pulsar, block, response in zip(pulsars, np.split(matrix, 9, axis=1), modes.response, strict=True):
        expected = block / pulsar.toaerrs @ fourier(pulsar.toas, 2, span(pulsars))
        np.testing.assert_allclose(response, expected, atol=1e-6 * abs(modes.response).max())


def test_epoch_likelihood_is_the_papers_five_by_five_form():
    pulsars = array(np.random.default_rng(7), count=14, toas=60)
    with pytest.warns(ptamodes.InputWarning, match="--refit"):
        run = ptamodes.replay(pulsars, epoch_days=200, records=True)
    epochs = [record for record in run.records if record.get("status") == "ok"]
    # Summed with (2ℓ+1)/4π, C_ℓ = 6π (ℓ−2)!/(ℓ+2)! gives the ½ of the Earth term.
    power = np.diag([0] * 4 + [6 * np.pi / 24] * 5)
    for log10_rms in (-7.5, -6.5):
        expected = 0.0
        for epoch in epochs:
            root, modes = np.array(epoch["L"]), np.array([epoch[f"mode_{k}_s"] for k in range(1, 6)])
            covariance = 100**log10_rms * (root.T @ power @ root)[4:, 4:] + np.array(epoch["covariance_s2"])
            expected -= 0.5 * modes @ np.linalg.solve(covariance, modes)
            expected -= 0.5 * np.linalg.slogdet(2 * np.pi * covariance)[1]
        assert len(epochs) > 10
        assert run.likelihood()(log10_rms) == pytest.approx(expected, abs=1e-7)
