"""Noise models that only enterprise has, against enterprise's own likelihood."""

from types import SimpleNamespace

import numpy as np
import peers
import ptamodes
import pytest
from arrays import YEAR, observed_together, span
from enterprise.signals import gp_signals, parameter, selections, signal_base
from enterprise.signals.white_signals import EcorrKernelNoise, MeasurementNoise
from enterprise_extensions import chromatic
from peers import BY_BACKEND, STANDARD, free
from ptamodes import _bridge

pytestmark = pytest.mark.filterwarnings("ignore:χ² rejects")
DIP = {"log10_Amp": (-6.5, -6.0), "log10_tau": (1.5, 2.0), "t0": (56500, 57000)}


@pytest.fixture(scope="module")
def pulsars(tmp_path_factory):
    return peers.opened(observed_together(np.random.default_rng(12)), tmp_path_factory.mktemp("bridge"))


def white(method="sherman-morrison"):
    return MeasurementNoise(free(), free(), BY_BACKEND) + EcorrKernelNoise(free(), BY_BACKEND, method)


def red(pulsars, components=30, **more):
    return gp_signals.FourierBasisGP(peers.power_law(), components=components, Tspan=span(pulsars), **more)


def band(pulsars):
    return red(pulsars, 8, name="band", selection=selections.Selection(lambda freqs: {"low": freqs < 1000}))


@pytest.mark.parametrize(
    ("timing", "method", "correlation"),
    [
        (gp_signals.TimingModel, "sherman-morrison", "hd"),
        (gp_signals.MarginalizingTimingModel, "sherman-morrison", "uncorrelated"),
        (lambda: gp_signals.TimingModel(use_svd=True), "sparse", "hd"),
    ],
)
def test_dips_and_band_noise_give_enterprises_likelihood(pulsars, timing, method, correlation):
    dip = chromatic.dm_exponential_dip(56000, 58000)
    noise = timing() + white(method) + red(pulsars) + band(pulsars) + dip
    pta = peers.with_background(noise, pulsars, correlated=correlation == "hd")
    values = peers.values_for(pta, np.random.default_rng(1), **DIP)
    peers.assert_same_likelihood(ptamodes.reduce(pta, noise=values, **STANDARD), pta, values, correlation)


def test_a_prior_that_is_not_diagonal_gives_enterprises_likelihood(pulsars):
    @signal_base.function
    def kernel(times, log10_sigma=-7):
        return 100**log10_sigma * np.exp(-abs(times[:, None] - times) / YEAR)

    @signal_base.function
    def bins(toas, freqs):
        starts, places = np.unique(toas // YEAR, return_inverse=True)
        return np.eye(len(starts))[places] * (1400 / freqs[:, None]) ** 2, starts * YEAR

    knots = gp_signals.BasisGP(kernel(log10_sigma=free()), bins(), name="knots")
    pta = peers.with_background(gp_signals.TimingModel() + white() + knots, pulsars)
    values = peers.values_for(pta, np.random.default_rng(2), log10_sigma=(-6.6, -6.2))
    peers.assert_same_likelihood(ptamodes.reduce(pta, noise=values, **STANDARD), pta, values)


def test_wideband_dm_measurements_give_enterprises_likelihood(tmp_path):
    rng, wide = np.random.default_rng(3), []
    for pulsar in observed_together(rng, count=3):
        starts, places = np.unique(pulsar.toas // YEAR, return_inverse=True)
        names = [f"DMX_{place:04}" for place in range(len(starts))]
        columns = np.eye(len(starts))[places] / (2.41e-4 * pulsar.freqs[:, None] ** 2)
        flags = {"pp_dm": 10 + 1e-4 * rng.normal(size=len(places)), "pp_dme": np.full(len(places), 1e-4)}
        dmx = {
            name: {"DMX": 0, "DMXR1": start * 365.25, "DMXR2": (start + 1) * 365.25, "fit": True}
            for name, start in zip(names, starts, strict=True)
        }
        pulsar.Mmat = np.hstack([pulsar.Mmat, columns])
        more = {"fitpars": [*"abcdef", *names], "stoas": pulsar.toas, "flags": flags, "dm": 10, "dmx": dmx}
        wide.append(SimpleNamespace(**vars(pulsar), **more))
    timing = gp_signals.WidebandTimingModel(free(), free(), dmjump=None)
    pta = peers.with_background(timing + white(), peers.opened(wide, tmp_path))
    values = peers.values_for(pta, rng, dmequad=(-4.5, -4))
    peers.assert_same_likelihood(ptamodes.reduce(pta, noise=values, **STANDARD), pta, values)


@pytest.fixture(scope="module")
def plain(pulsars):
    pta = peers.with_background(gp_signals.TimingModel() + white() + red(pulsars), pulsars)
    return pta, peers.values_for(pta, np.random.default_rng(4))


def test_a_model_that_both_programs_have_gives_the_same_clean_modes(pulsars, plain):
    pta, values = plain
    direct = ptamodes.reduce(pulsars, noise=values, lmax="all").likelihood()(peers.POINTS)
    # enterprise's cache would answer the third call with the red noise of the second.
    louder = {key: value + key.endswith("log10_A") for key, value in values.items()}
    vector = [values.get(name, 0.0) for name in pta.param_names]
    for given in (values, louder, vector):
        got = ptamodes.reduce(ptamodes.from_enterprise(pta, given), lmax="all").likelihood()(peers.POINTS)
        assert np.allclose(got - got[0], direct - direct[0], atol=1e-6, rtol=0) == (given is not louder)


def test_red_noise_left_out_is_that_on_the_pairs_alone(pulsars):
    """Put back on the 10 pairs, it gives the statistics that held it all along."""
    noise = gp_signals.TimingModel() + white() + red(pulsars) + red(pulsars, 5, name="hf_noise")
    pta = peers.with_background(noise, pulsars)
    values = peers.values_for(pta, np.random.default_rng(5))
    without, whole = (_bridge.arrays(pta, values, without_red=out, frequencies=10) for out in (True, False))
    assert (without.pulsars, without.span_s) == ([p.name for p in pulsars], span(pulsars))
    assert without.start_mjd == min(p.toas.min() for p in pulsars) / 86400
    np.testing.assert_allclose(without.positions, [p.pos for p in pulsars], atol=1e-14)
    for place, model in enumerate(pta.pulsarmodels):
        phi = np.array(model["red_noise"].get_phi(values))[:20]
        factor = np.eye(20) + without.information[place] * phi
        for out, held in [(without.information, whole.information), (without.projection, whole.projection)]:
            expected = np.linalg.solve(factor, out[place])
            np.testing.assert_allclose(held[place], expected, atol=1e-8 * abs(expected).max())


def test_red_modes_that_are_dropped_below_the_lowest_frequency_are_warned_of(pulsars):
    slow = gp_signals.FourierBasisGP(peers.power_law(), components=10, Tspan=2 * span(pulsars))
    pta = peers.with_background(gp_signals.TimingModel() + white() + slow, pulsars)
    values = peers.values_for(pta, np.random.default_rng(6))
    with pytest.warns(ptamodes.InputWarning, match="below 1/T.*P00"):
        ptamodes.statistics(pta, noise=values, components=10)
    ptamodes.statistics(pta, noise=values, components=10, span_s=2 * span(pulsars))


def test_values_that_are_missing_or_unused_are_named(pulsars, plain):
    pta, values = plain
    with pytest.raises(ptamodes.Error, match="P01_red_noise_gamma"):
        ptamodes.from_enterprise(pta, values | {"P01_red_noise_gamma": None})
    with pytest.warns(ptamodes.InputWarning, match="P01_dm_gp_gamma"):
        ptamodes.from_enterprise(pta, values | {"P01_dm_gp_gamma": 2})
    unset = signal_base.PTA([(gp_signals.TimingModel() + MeasurementNoise(parameter.Constant()))(pulsars[0])])
    with pytest.raises(ptamodes.Error, match="P00_efac"):
        ptamodes.from_enterprise(unset)
    with pytest.warns(ptamodes.InputWarning, match="χ² rejects.*P00"):
        ptamodes.from_enterprise(unset, {"P00_efac": 0.3})
