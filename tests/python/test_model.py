"""`Model` against a dense covariance in the time domain, and against reference values."""

import json
import pickle

import numpy as np
import ptamodes
import pytest
from arrays import array, clock, fitted, fourier, hellings_downs
from dense_posterior import Dense, typical_point
from scipy.integrate import quad

# Odd counts of pulsars and pairs leave vector lanes and tiles part empty.
PULSARS, COMPONENTS, FREQUENCIES = 7, 6, 3
ERRORS = [("free", "planets"), ("none", "none"), ("wide", "free"), ("none", "wide"), ("free", "none")]


@pytest.fixture(scope="module")
def pulsars():
    return [fitted(p, 0.2 * clock(p.toas)) for p in array(np.random.default_rng(1), PULSARS, 30)]


def model_of(pulsars, **options):
    return ptamodes.Model(pulsars, components=COMPONENTS, frequencies=FREQUENCIES, **options)


@pytest.mark.parametrize("spectrum", ["power-law", "free"])
@pytest.mark.parametrize("lmax", ["uncorrelated", 2, 3, 10, "all"])
@pytest.mark.parametrize(("clock", "ephemeris"), ERRORS)
def test_likelihood_is_the_dense_one_and_its_gradient_its_slope(pulsars, spectrum, lmax, clock, ephemeris):
    shape = {"correlation": lmax} if lmax == "uncorrelated" else {"lmax": lmax}
    model = model_of(pulsars, spectrum=spectrum, clock=clock, ephemeris=ephemeris, **shape)
    dense, point = (
        Dense(pulsars, model, FREQUENCIES, clock, ephemeris),
        typical_point(model, np.random.default_rng(2)),
    )
    correlation = np.eye(PULSARS) if lmax == "uncorrelated" else dense.correlation(lmax)
    value, gradient = model.value_and_gradient(point)
    assert model(point) == pytest.approx(dense.log_likelihood(point, correlation), abs=1e-5)
    assert value == pytest.approx(model(point), abs=1e-9)
    x, steps = model.point(point), 1e-4 * np.eye(len(point))
    np.testing.assert_allclose(gradient, (model(x + steps) - model(x - steps)) / 2e-4, atol=1e-5)


def imhof(weights, level):
    def integrand(u):
        return np.sin(0.5 * (np.arctan(weights * u).sum() - level * u)) / (
            u * np.prod((1 + (weights * u) ** 2) ** 0.25)
        )

    return 0.5 + quad(integrand, 0, np.inf, epsabs=1e-11, limit=2000)[0] / np.pi


@pytest.mark.filterwarnings("ignore:a monopole is left")
@pytest.mark.parametrize(("clock", "ephemeris"), ERRORS)
def test_optimal_statistic_and_pairs_are_the_dense_ones(pulsars, clock, ephemeris):
    model = model_of(pulsars, clock=clock, ephemeris=ephemeris)
    dense, point = (
        Dense(pulsars, model, FREQUENCIES, clock, ephemeris),
        typical_point(model, np.random.default_rng(3)),
    )
    result, cosines = model.at(point), dense.positions @ dense.positions.T
    found = result.summary["optimal_statistic"]
    scores, fisher, weights = dense.scores(point, [hellings_downs(dense.positions), cosines**0, cosines])
    joint = np.linalg.solve(fisher, scores) / np.sqrt(np.diag(np.linalg.inv(fisher)))
    assert found["expected_snr"] == pytest.approx(np.sqrt(fisher[0, 0]), rel=1e-6)
    assert found["snr"] == pytest.approx(scores[0] / np.sqrt(fisher[0, 0]), abs=1e-6)
    assert found["amplitude_squared"] / 100 ** point["gw_log10_A"] == pytest.approx(
        scores[0] / fisher[0, 0], rel=1e-5
    )
    assert found["p_value"] == pytest.approx(imhof(weights, scores[0] + weights.sum()), rel=1e-4)
    np.testing.assert_allclose(
        [found["joint_snr"][key] for key in ("hd", "monopole", "dipole")], joint, atol=1e-4
    )

    others = [(found["snr_clock_only"], clock, "none"), (found["snr_ephemeris_only"], "none", ephemeris)]
    for snr, *errors in [*others, (result.summary["undefended"]["snr"], "none", "none")]:
        (score,), ((variance,),), _ = Dense(pulsars, model, FREQUENCIES, *errors).scores(
            point, [hellings_downs(dense.positions)]
        )
        assert snr == pytest.approx(score / np.sqrt(variance), abs=1e-6)

    pair = np.zeros((PULSARS, PULSARS))
    pair[0, 3] = pair[3, 0] = 1
    (score,), ((variance,),), _ = dense.scores(point, [pair])
    row = {name: column[2] for name, column in result.pairs.items()}
    assert (row["pulsar_a"], row["pulsar_b"]) == ("P00", "P03")
    expected = [np.degrees(np.arccos(cosines[0, 3])), score / variance, variance**-0.5]
    np.testing.assert_allclose([row["angle_deg"], row["correlation"], row["error"]], expected, rtol=1e-6)


def test_a_far_tail_keeps_its_digits(pulsars):
    """Two like pulsars at one frequency give a difference of two χ²₂, whose tail is ½e^(−√2·S/N)."""
    positions, information = np.array([[1.0, 0, 0], [0.96, 0.28, 0]]), np.tile(1e14 * np.eye(2), (2, 1, 1))
    point = {"gw_log10_rho_0": -7.0} | {
        f"{name}_red_noise_{key}": value for name in "ab" for key, value in [("log10_A", -20), ("gamma", 3)]
    }
    for size in (1e7, 3e7, 2e8):
        statistics = ptamodes.Statistics(
            ["a", "b"], positions, 55000, 3e8, information, np.full((2, 2), size)
        )
        found = ptamodes.sample(statistics, spectrum="free", clock=None, ephemeris=None, at=point).summary[
            "optimal_statistic"
        ]
        assert found["p_value"] == pytest.approx(0.5 * np.exp(-np.sqrt(2) * found["snr"]), rel=1e-6, abs=0)
        assert found["joint_snr"] == {"hd": None, "monopole": None, "dipole": None}
    assert found["p_value"] < 1e-100


def test_fitted_clock_is_the_dense_conditional_mean(pulsars):
    model = model_of(pulsars, lmax="all")
    dense, point = Dense(pulsars, model, FREQUENCIES), typical_point(model, np.random.default_rng(4))
    errors, prior = model.at(point).errors, dense.clock_prior(point)[: 2 * COMPONENTS]
    gain = np.linalg.solve(dense.covariance(point, dense.correlation("all")), dense.waves @ prior.T).T
    covariance = prior[:, : 2 * COMPONENTS] - gain @ dense.waves @ prior.T
    years = (errors["mjd"] - errors["mjd"].mean()) / 365.25
    yearly = [years**power * wave(2 * np.pi * years) for power in (0, 1) for wave in (np.sin, np.cos)]
    absorbed, waves = (
        np.column_stack([np.vander(years, 3), *yearly]),
        fourier(errors["mjd"] * 86400, COMPONENTS, dense.span),
    )
    waves -= absorbed @ np.linalg.lstsq(absorbed, waves, rcond=None)[0]
    np.testing.assert_allclose(errors["clock_s"], waves @ gain @ dense.data, atol=1e-13)
    np.testing.assert_allclose(
        errors["clock_error_s"], np.sqrt(np.diag(waves @ covariance @ waves.T)), rtol=1e-5
    )


def test_priors_are_normalised_and_can_be_set(pulsars):
    prior = {"gw_log10_A": (-16, -13, "linear"), "red_noise_gamma": (1, 3), "P01_red_noise_gamma": 2.5}
    model = pickle.loads(
        pickle.dumps(model_of(pulsars, gamma=13 / 3, prior=prior, clock=None, ephemeris=None))
    )
    assert len(model.parameters) == 2 * PULSARS
    assert {"gw_gamma", "P01_red_noise_gamma"}.isdisjoint(model.parameters)
    x = model.prior_transform(np.full(2 * PULSARS, 0.5))
    assert 10 ** x[0] == pytest.approx((1e-16 + 1e-13) / 2, rel=1e-9, abs=0)
    density = np.log(10) * 10 ** x[0] / (1e-13 - 1e-16) / 9.0**PULSARS / 2.0 ** (PULSARS - 1)
    assert model.log_prior(x) == pytest.approx(np.log(density))
    np.testing.assert_allclose(model.prior_gradient, [np.log(10)] + [0] * (2 * PULSARS - 1))
    np.testing.assert_array_equal(model.log_posterior([x, x + 100]), [model(x) + model.log_prior(x), -np.inf])
    whole = dict(zip(model.parameters, x, strict=True)) | {"gw_gamma": 13 / 3, "P01_red_noise_gamma": 2.5}
    assert model(x) == pytest.approx(model_of(pulsars, clock=None, ephemeris=None)(whole), abs=1e-9)


def test_red_noise_is_left_out_only_on_the_sampled_pairs(pulsars):
    noise = {"P00_red_noise_log10_A": -12.5, "P00_red_noise_gamma": 2.0, "P00_red_components": 9}
    one, white = pulsars[0], np.diag(pulsars[0].toaerrs ** 2)
    statistics = ptamodes.statistics(pulsars, noise=noise, components=COMPONENTS)
    waves = fourier(one.toas, 9, statistics.span_s)
    phi = (
        1e-25
        / (12 * np.pi**2)
        * 365.25
        * 86400
        * (np.repeat(np.arange(7, 10), 2) / statistics.span_s) ** -2
        / statistics.span_s
    )
    inverse = np.linalg.inv(white + waves[:, 12:] * phi @ waves[:, 12:].T)
    inverse -= inverse @ one.Mmat @ np.linalg.solve(one.Mmat.T @ inverse @ one.Mmat, one.Mmat.T @ inverse)
    expected = waves[:, :12].T @ inverse @ np.column_stack([waves[:, :12], 1e7 * one.residuals])
    found = np.column_stack([statistics.information[0], 1e7 * statistics.projection[0]])
    np.testing.assert_allclose(found, expected, atol=1e-8 * np.abs(expected).max())


@pytest.fixture(scope="module")
def nanograv(shared):
    return ptamodes.Statistics.load(shared / "data/nanograv-15yr-statistics.npz")


@pytest.mark.parametrize("key", ["--clock none --ephemeris none", "default"])
def test_nanograv_gives_the_reference_values(shared, nanograv, key):
    point = json.loads((shared / "data/noise/optstat_ml_gamma4p33.json").read_text()) | {"gw_gamma": 13 / 3}
    errors = {"clock": None, "ephemeris": None}
    if key == "default":
        point, errors = (
            point | {"clock_log10_rho": -7.5 - np.arange(30) / 20, "ephemeris_log10_scale": -1},
            {},
        )
    reference = json.loads((shared / "reference/joint.json").read_text())[key]
    for lmax, expected in reference["log_likelihood"].items():
        shape = {"correlation": lmax} if lmax == "uncorrelated" else {"lmax": lmax}
        assert ptamodes.Model(nanograv, **errors, **shape)(point) == pytest.approx(expected, abs=1e-3)
    found = ptamodes.sample(nanograv, at=point, **errors).summary["optimal_statistic"]
    for name, expected in reference["optimal_statistic"].items():
        is_small = name in ("p_value", "amplitude_squared")
        assert found[name] == pytest.approx(expected, rel=1e-3 * is_small, abs=1e-3 * (not is_small))


def test_templates_are_the_reference_ones_and_the_priors_corners_can_be_computed(shared, nanograv):
    model, expected = ptamodes.Model(nanograv), np.load(shared / "reference/templates.npy")
    assert np.all(np.abs(model.templates - expected).max((1, 2)) < 1e-4 * np.abs(expected).max((1, 2)))
    kinds = np.array([0, 1] + [2] * 30 + [3] + [4, 5] * 67)
    corners = (np.arange(64)[:, None] >> kinds) & 1
    assert np.isfinite(model(model.prior_transform(corners))).all()


@pytest.mark.filterwarnings("ignore::ptamodes.InputWarning")
def test_statistics_of_a_release_are_those_that_another_program_made(shared, nanograv):
    """These have no lone TOA, to which that program gives no ECORR."""
    names, data = ["J1747-4036", "J1802-2124"], shared / "data"
    files = [next(data.glob(f"nanograv-15yr/*{name}*")) for name in names]
    ours = ptamodes.statistics(files, noise=sorted(data.glob("noise/*.json")), span_s=nanograv.span_s)
    for place, name in enumerate(names):
        for part in ("information", "projection", "positions"):
            expected = getattr(nanograv, part)[nanograv.pulsars.index(name)]
            np.testing.assert_allclose(
                getattr(ours, part)[place], expected, atol=1e-9 * np.abs(expected).max()
            )
