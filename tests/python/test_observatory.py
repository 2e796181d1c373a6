"""Observatories' TOAs, from the par and tim files that enterprise carries, through it and PINT."""

import copy
import warnings

import numpy as np
import peers
import ptamodes
import pytest
from arrays import span
from enterprise.pulsar import Pulsar
from enterprise.signals import gp_signals
from enterprise.signals.white_signals import EcorrKernelNoise, MeasurementNoise
from enterprise_extensions.chromatic.solar_wind import solar_wind_block
from peers import BY_BACKEND, STANDARD, free
from ptamodes import from_tim

NAMES = ("J0931-1902", "J1832-0836", "J1923+2515")
pytestmark = pytest.mark.filterwarnings("ignore::ptamodes.InputWarning")


def files(observatory, name):
    return [str(observatory / f"ng9/{name}_NANOGrav_9yv1.{ending}") for ending in ("gls.par", "tim")]


@pytest.fixture(scope="module")
def theirs(observatory):
    return [Pulsar(*files(observatory, name), timing_package="pint") for name in NAMES]


def test_from_tim_writes_what_enterprise_makes_and_can_open(observatory, theirs, tmp_path):
    assert from_tim.main([*files(observatory, NAMES[0]), "--out", str(tmp_path / "p.feather")]) == 0
    ours, expected = Pulsar(str(tmp_path / "p.feather")), theirs[0]
    rows, wanted_rows = (np.lexsort((pulsar.toaerrs, pulsar.freqs.round(3))) for pulsar in (ours, expected))
    for key, tolerance in {"toas": 1e-5, "residuals": 1e-10, "toaerrs": 1e-15, "freqs": 1e-8}.items():
        got, wanted = getattr(ours, key)[rows], getattr(expected, key)[wanted_rows]
        if key == "residuals":
            # The mean that enterprise takes off is weighted by the par file's noise.
            got, wanted = got - got.mean(), wanted - wanted.mean()
        np.testing.assert_allclose(got, wanted, atol=tolerance, rtol=0, err_msg=key)
    np.testing.assert_allclose([ours.pos, *ours.pos_t], [expected.pos] * (1 + len(rows)), atol=1e-6)
    np.testing.assert_allclose(ours.sunssb[:, :3], expected.sunssb[:, :3], atol=1e-6)
    np.testing.assert_allclose(ours.planetssb[:, [2, 4], :3], expected.planetssb[:, [2, 4], :3], atol=1e-6)
    # PINT's order of columns differs from one process to the next.
    assert sorted(ours.fitpars) == sorted(expected.fitpars)
    columns = [list(expected.fitpars).index(name) for name in ours.fitpars]
    np.testing.assert_allclose(ours.Mmat[rows], expected.Mmat[wanted_rows][:, columns], rtol=1e-9)
    assert list(ours.backend_flags) == list(expected.backend_flags)
    assert list(ours.flags["fe"]) == list(expected.flags["fe"])


def test_enterprises_pulsars_and_its_solar_wind_give_its_likelihood(theirs):
    # They were timed for a year or two, so only a loud background moves ln L.
    loud = [(-14.6, 13 / 3), (-12.0, 13 / 3), (-12.5, 3.0)]
    theirs = [copy.copy(pulsar) for pulsar in theirs]
    for pulsar in theirs:
        # enterprise's solar wind needs a direction for each TOA.
        pulsar._pos_t = np.broadcast_to(pulsar._pos_t, (len(pulsar.toas), 3))
    red = gp_signals.FourierBasisGP(peers.power_law(), components=30, Tspan=span(theirs))
    noise = gp_signals.TimingModel(use_svd=True) + MeasurementNoise(free(), free(), BY_BACKEND) + red
    pta = peers.with_background(noise, theirs)
    values = peers.values_for(pta, np.random.default_rng(1))
    peers.assert_same_likelihood(ptamodes.reduce(theirs, noise=values, **STANDARD), pta, values, points=loud)

    wind = solar_wind_block(swgp_basis="powerlaw")
    pta = peers.with_background(noise + EcorrKernelNoise(free(), BY_BACKEND) + wind, theirs)
    values = peers.values_for(pta, np.random.default_rng(2), n_earth=(4, 8), gp_sw_log10_A=(-7, -6))
    peers.assert_same_likelihood(ptamodes.reduce(pta, noise=values, **STANDARD), pta, values, points=loud)


def test_pulsar_with_no_flags_has_one_backend(theirs, tmp_path):
    bare = copy.copy(theirs[0])
    bare._flags = {}
    ptamodes.write_feather(bare, tmp_path / "p.feather")
    noise = {f"{bare.name}_efac": 1.2}
    flagged, *others = (
        ptamodes.pulsar_statistics(pulsar, span(theirs), noise=noise).projection
        for pulsar in (theirs[0], bare, tmp_path / "p.feather")
    )
    np.testing.assert_allclose(others, [flagged] * 2, atol=1e-8 * abs(flagged).max())
    assert set(Pulsar(str(tmp_path / "p.feather")).backend_flags) == {""}


@pytest.mark.parametrize("engine", ["tempo2", "without_tempo2"])
def test_first_mock_challenge_gives_its_amplitude(observatory, engine, request):
    """tempo2 made its TOAs, in TCB and with a background of 5×10⁻¹⁴."""
    request.getfixturevalue(engine)
    pulsars = observatory / "mdc_open1"
    if engine == "without_tempo2":
        pars = sorted(pulsars.glob("*.par"))
        pulsars = [from_tim.read(par, par.with_suffix(".tim"), ephem="DE421") for par in pars]
    # The errors are the only noise, so χ² shows any delay that PINT and tempo2 differ by.
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "χ² rejects")
        modes = ptamodes.reduce(pulsars)
    low, median, high = modes.fixed_gamma().quantiles([0.05, 0.5, 0.95], (-18, -11))
    print(f"log10 A = {low:.3f} / {median:.3f} / {high:.3f}")
    assert median == pytest.approx(np.log10(5e-14), abs=0.05)
