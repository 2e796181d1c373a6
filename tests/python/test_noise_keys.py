"""Noise keys mean what they mean to enterprise, and each spelling gives the dense covariance."""

from dataclasses import replace

import numpy as np
import peers
import ptamodes
import pytest
from arrays import fourier, observed_together, power_law, span
from enterprise.signals import gp_signals, utils
from enterprise.signals.white_signals import EcorrKernelNoise, MeasurementNoise, TNEquadNoise
from enterprise_extensions import blocks
from peers import BY_BACKEND, STANDARD, free
from scipy.linalg import null_space

# The residuals are white, whatever the model says.
pytestmark = pytest.mark.filterwarnings("ignore:χ² rejects")


@pytest.fixture(scope="module")
def pulsars():
    return observed_together(np.random.default_rng(11), count=4)


def efac():
    return MeasurementNoise(efac=free(), selection=BY_BACKEND)


def chromatic(name, basis):
    return efac() + gp_signals.BasisGP(peers.power_law(), basis, name=name)


# Each is given the array's span. enterprise itself names the parameters.
MODELS = {
    "both EQUADs": lambda _: MeasurementNoise(free(), free(), BY_BACKEND) + TNEquadNoise(free(), BY_BACKEND),
    "EQUAD of the whole pulsar": lambda _: efac() + TNEquadNoise(free()),
    "ECORR of the whole pulsar": lambda _: efac() + EcorrKernelNoise(free()),
    "EFAC of the whole pulsar": lambda _: MeasurementNoise(free()) + EcorrKernelNoise(free(), BY_BACKEND),
    "ECORR as a basis": lambda _: efac() + gp_signals.EcorrBasisModel(free(), selection=BY_BACKEND),
    "ECORR within ECORR": lambda _: (
        efac() + gp_signals.EcorrBasisModel(free()) + EcorrKernelNoise(free(), BY_BACKEND)
    ),
    "red noise with no name": lambda span_s: (
        efac() + gp_signals.FourierBasisGP(peers.power_law(), components=30, Tspan=span_s, name="")
    ),
    "a free chromatic index": lambda _: chromatic(
        "chrom_gp", utils.createfourierdesignmatrix_chromatic(idx=free())
    ),
    "an index in the name": lambda _: chromatic(
        "cn_2.5_gp", utils.createfourierdesignmatrix_chromatic(idx=2.5)
    ),
    "enterprise_extensions' blocks": lambda span_s: (
        blocks.white_noise_block(vary=True, inc_ecorr=True, gp_ecorr=True, tnequad=True)
        + blocks.red_noise_block(Tspan=span_s)
        + blocks.dm_noise_block()
        + blocks.chromatic_noise_block(gp_kernel="diag")
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_enterprises_own_keys_give_its_likelihood(pulsars, name, tmp_path):
    theirs = peers.opened(pulsars, tmp_path)
    for pulsar in theirs:
        pulsar.flags["pta"] = np.full(len(pulsar.toas), "NANOGrav")
    pta = peers.with_background(gp_signals.TimingModel() + MODELS[name](span(pulsars)), theirs)
    values = peers.values_for(pta, np.random.default_rng(1))
    modes = ptamodes.reduce(tmp_path, noise=values, dm_units="enterprise", **STANDARD)
    peers.assert_same_likelihood(modes, pta, values)


def test_temponests_units_are_enterprises_tndm(pulsars, tmp_path):
    noise = chromatic("dm_gp", utils.createfourierdesignmatrix_dm_tn())
    pta = peers.with_background(gp_signals.TimingModel() + noise, peers.opened(pulsars, tmp_path))
    values = peers.values_for(pta, np.random.default_rng(2), dm_gp_log10_A=(-12.0, -11.5))
    modes = ptamodes.reduce(pulsars, noise=values, dm_units="temponest", **STANDARD)
    peers.assert_same_likelihood(modes, pta, values)


def waves(pulsar, index, span_s, log10_a=-13.5):
    """Those of a process with γ = 2.5, each at its own size."""
    sizes = np.sqrt(power_law(log10_a, 2.5, 30, span_s))
    return fourier(pulsar.toas, 30, span_s) * sizes * (1400 / pulsar.freqs[:, None]) ** index


@pytest.mark.parametrize(
    ("stem", "index", "more"),
    [
        *[(stem, 0, {}) for stem in ("", "red_noise_", "rn_", "RedNoise_", "red_", "spin_noise_")],
        *[(stem, 2, {}) for stem in ("dm_gp_", "dmgp_", "dm_", "DM_noise_")],
        *[(stem, 4, {}) for stem in ("chrom_gp_", "chrom_", "cn_4.0_gp_", "chromatic_gp_")],
        ("chrom_gp_", 6.5, {"chrom_gp_idx": 6.5}),
        ("chrom_gp_", 3, {"chrom_gp_alpha": 3}),
    ],
)
def test_each_spelling_of_a_power_law_gives_the_dense_statistics(pulsars, stem, index, more):
    pulsar, span_s = pulsars[0], span(pulsars)
    values = {"efac": 1, f"{stem}log10_A": -13.5, f"{stem}gamma": 2.5, **more}
    noise = {f"{pulsar.name}_{key}": value for key, value in values.items()}
    got = ptamodes.pulsar_statistics(pulsar, span_s, noise=noise, frequencies=5, dm_units="enterprise")
    root, left = waves(pulsar, index, np.ptp(pulsar.toas) if index else span_s), null_space(pulsar.Mmat.T)
    covariance = left.T @ (np.diag(pulsar.toaerrs**2) + root @ root.T) @ left
    pairs = left.T @ fourier(pulsar.toas, 5, span_s)
    weighted = np.linalg.solve(covariance, pairs).T
    for ours, dense in [
        (got.information, weighted @ pairs),
        (got.projection, weighted @ left.T @ pulsar.residuals),
    ]:
        np.testing.assert_allclose(ours, dense, atol=1e-8 * abs(dense).max())


@pytest.mark.parametrize(("units", "offset"), [("enterprise", 0), ("temponest", 1.6375)])
def test_data_choose_the_units_of_dm_noise(pulsars, units, offset, recwarn):
    rng = np.random.default_rng(3)
    noisy = [
        replace(p, residuals=p.residuals + waves(p, 2, np.ptp(p.toas), -13) @ rng.normal(size=60))
        for p in pulsars
    ]
    values = {"efac": 1, "dm_gp_log10_A": -13 + offset, "dm_gp_gamma": 2.5}
    noise = {f"{pulsar.name}_{key}": value for pulsar in pulsars for key, value in values.items()}
    chosen = ptamodes.reduce(noisy, noise=noise, **STANDARD)
    assert ["TempoNest's units" in str(said.message) for said in recwarn] == [True] * (units == "temponest")
    given = ptamodes.reduce(noisy, noise=noise, dm_units=units, **STANDARD)
    np.testing.assert_allclose(chosen.data, given.data, atol=1e-8)


def test_order_of_inputs_changes_nothing_and_a_clash_names_both_sides(pulsars, tmp_path):
    """Two arrays have each timed the first pulsar, and each has its own idea of the red noise."""
    first, paths = pulsars[0], [tmp_path / "a.feather", tmp_path / "b.feather"]

    def write(path, backend, values):
        rows = first.backend_flags == backend
        columns = ("toas", "residuals", "toaerrs", "Mmat", "freqs", "backend_flags")
        noise = {f"{first.name}_{key}": value for key, value in {"gamma": 3, **values}.items()}
        part = replace(first, **{key: getattr(first, key)[rows] for key in columns}, noisedict=noise)
        ptamodes.write_feather(part, path)

    write(paths[0], "ASP", {"ASP_efac": 1.1, "log10_A": -14.0})
    write(paths[1], "PUPPI", {"PUPPI_efac": 0.9, "log10_A": -13.5})
    data = []
    for order in (paths, paths[::-1]):
        with pytest.warns(ptamodes.InputWarning) as said:
            data.append(ptamodes.pulsar_statistics(order, span(pulsars)).projection)
        assert any("-13.50 in" in str(one.message) and "-14.00 in" in str(one.message) for one in said)
    np.testing.assert_array_equal(*data)
    write(paths[1], "PUPPI", {"PUPPI_efac": 0.9, "ASP_efac": 1.3, "log10_A": -14.0})
    for order in (paths, paths[::-1]):
        with pytest.raises(ptamodes.Error, match=r"1.1 in \S*a.feather, but .* 1.3 in \S*b.feather"):
            ptamodes.pulsar_statistics(order, span(pulsars))
