"""The background's spectra: enterprise's, a user's own, and the free one as ceffyl reads it."""

import pickle

import numpy as np
import ptamodes
import pytest
from arrays import YEAR, array, command, fitted, fourier, power_law, span, with_background

pytestmark = pytest.mark.filterwarnings("ignore::ptamodes.InputWarning")

STANDARD = {"frequencies": 3, "clock": None, "ephemeris": None}


def own_law(frequencies_hz, log10_A, gamma):
    return 100.0**log10_A / (12 * np.pi**2) * YEAR**3 * (frequencies_hz * YEAR) ** -gamma * frequencies_hz[0]


@pytest.fixture(scope="module")
def statistics():
    return ptamodes.statistics(with_background(5, 9, -13.8), components=4)


def some_points(model):
    points = model.prior_transform(np.random.default_rng(0).uniform(0.1, 0.9, (5, len(model.parameters))))
    points[:, 0] = np.linspace(-14.2, -13.4, 5)
    return points


def test_a_function_that_is_a_power_law_gives_the_built_in_posterior(statistics):
    ours, own = (ptamodes.Model(statistics, frequencies=3, spectrum=one) for one in ("power-law", own_law))
    assert own.parameters == ours.parameters
    points = some_points(ours)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(own))(points), ours(points), rtol=1e-10)
    np.testing.assert_allclose(own.gradient(points), ours.gradient(points), rtol=1e-4, atol=1e-6)
    first, second = (ptamodes.sample(one, ess=400, seed=seed) for seed, one in enumerate([ours, own]))
    assert first.converged and second.converged
    for name in ("gw_log10_A", "gw_gamma"):
        error = first[name].std() * np.sqrt(2 / 400)
        assert abs(first[name].mean() - second[name].mean()) < 4 * error, name
        assert second[name].std() == pytest.approx(first[name].std(), rel=0.2), name


@pytest.mark.parametrize("name", ["broken-power-law", "turnover"])
def test_bent_spectra_are_those_of_enterprise(statistics, name):
    priors = pytest.importorskip("enterprise.signals.gp_priors")

    def theirs(frequencies_hz, **values):
        each = np.repeat(frequencies_hz, 2)
        if name == "broken-power-law":
            return priors.broken_powerlaw(each, **values)[::2]
        return priors.turnover(each, lf0=values.pop("log10_fbend"), **values)[::2]

    model = ptamodes.Model(statistics, spectrum=name, **STANDARD)
    ranges = {key: tuple(ends) for key, ends in zip(model.parameters, model.bounds, strict=True)}
    functions = {
        "broken-power-law": lambda f, log10_A, gamma, delta, log10_fb, kappa: theirs(
            f, log10_A=log10_A, gamma=gamma, delta=delta, log10_fb=log10_fb, kappa=kappa
        ),
        "turnover": lambda f, log10_A, gamma, log10_fbend, kappa: theirs(
            f, log10_A=log10_A, gamma=gamma, log10_fbend=log10_fbend, kappa=kappa
        ),
    }
    judge, points = (
        ptamodes.Model(statistics, spectrum=functions[name], prior=ranges, **STANDARD),
        some_points(model),
    )
    assert judge.parameters == model.parameters and np.ptp(model(points)) > 1
    np.testing.assert_allclose(model(points), judge(points), rtol=1e-9)
    steps = 1e-5 * np.eye(len(model.parameters))
    slopes = (model(points[2] + steps) - model(points[2] - steps)) / 2e-5
    np.testing.assert_allclose(model.gradient(points[2]), slopes, rtol=1e-4, atol=1e-5)
    assert ptamodes.sample(model, ess=100, chains=2).converged


def raises(frequencies_hz, log10_A, gamma):
    if gamma > 5:
        raise ZeroDivisionError("too steep")
    return own_law(frequencies_hz, log10_A, gamma)


@pytest.mark.parametrize(
    ("spectrum", "words"),
    [
        (raises, r"failed \(.*too steep\), at log10_A = -[\d.]+, gamma = [5-7]"),
        (lambda f, log10_A: -np.ones(3), r"gave -1e0 for [\d.]+ nHz, at log10_A = -1"),
        (
            lambda f, log10_A: [1e-14, np.nan if log10_A < -15 else 1e-14, 0],
            r"gave NaN for .* at log10_A = -1[5-8]",
        ),
        (lambda f, log10_A: np.inf * f, "gave inf"),
        (lambda f, log10_A: [1e-14], "gave 1 values for 3 frequencies"),
        (lambda f, log10_A: None, "it returned None"),
        (lambda f, log10_A, bend: f, "there is no prior for.*gw_bend"),
        (lambda f, *values: f, "named parameters"),
    ],
)
def test_a_faulty_spectrum_stops_the_run_with_its_point_and_cause(statistics, tmp_path, spectrum, words):
    with pytest.raises(ptamodes.Error, match=words):
        ptamodes.sample(statistics, spectrum=spectrum, out=tmp_path, **STANDARD)
    assert not list(tmp_path.iterdir())


def test_checking_a_users_spectrum_needs_that_function(statistics, tmp_path):
    posterior = ptamodes.sample(statistics, spectrum=own_law, ess=50, chains=2, out=tmp_path, **STANDARD)
    outcome = command("check", tmp_path)
    assert outcome.returncode and "which files do not hold" in outcome.stderr
    assert list(ptamodes.check(posterior, checks="multipoles", spectrum=own_law).checks) == ["multipoles"]


def test_ceffyl_opens_a_free_spectrum_and_recovers_the_power_law(tmp_path):
    ceffyl = pytest.importorskip("ceffyl.Ceffyl")
    rng = np.random.default_rng(3)
    pulsars = array(rng, 24, 80)
    signal = rng.normal(size=(24, 10)) * np.sqrt(power_law(-13.4, 13 / 3, 5, span(pulsars)))
    pulsars = [fitted(p, fourier(p.toas, 5, span(pulsars)) @ c) for p, c in zip(pulsars, signal, strict=True)]
    options = STANDARD | {"frequencies": 5, "components": 5, "correlation": "uncorrelated", "chains": 2}
    options["prior"] = {"red_noise_log10_A": -17, "red_noise_gamma": 3}
    assert ptamodes.sample(pulsars, spectrum="free", ess=1500, out=tmp_path, **options).converged
    ours, theirs = ptamodes.sample(pulsars, ess=1000, **options), ceffyl.ceffyl(str(tmp_path / "ceffyl"))
    theirs.add_signals([ceffyl.signal(N_freqs=5)])
    axes = {"gw_log10_A": np.linspace(-14.2, -12.8, 90), "gw_gamma": np.linspace(2.5, 6.5, 80)}
    points = np.stack(np.meshgrid(*(axes[name] for name in theirs.param_names)), -1).reshape(-1, 2)
    logs = np.array([theirs.ln_likelihood(point) for point in points])
    weights = np.exp(logs - logs.max())
    for name, values in zip(theirs.param_names, points.T, strict=True):
        truth = {"gw_log10_A": -13.4, "gw_gamma": 13 / 3}[name]
        draws, mean = ours[name], np.average(values, weights=weights)
        deviation = np.sqrt(np.average((values - mean) ** 2, weights=weights))
        assert abs(mean - draws.mean()) < 0.5 * draws.std() and abs(mean - truth) < 3 * deviation, name
        assert deviation == pytest.approx(draws.std(), rel=0.25), name
