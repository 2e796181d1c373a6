"""`check`, against one dense covariance over every TOA, and against the runs that each check stands for."""

import json
import shlex
import shutil
from dataclasses import replace

import numpy as np
import ptamodes
import pytest
from arrays import EVENTS, NOISE, command, hellings_downs, power_law, with_background
from dense_posterior import Dense
from numpy.polynomial.legendre import legvander
from scipy.special import logsumexp
from scipy.stats import chi2, ks_2samp

pytestmark = pytest.mark.filterwarnings("ignore::ptamodes.InputWarning")

STANDARD = {"components": 4, "frequencies": 3, "clock": None, "ephemeris": None, "gamma": 13 / 3}
QUIET = {"red_noise_log10_A": -14.6, "red_noise_gamma": 3}
QUICK = {"ess": 60, "chains": 2}


class Pairs:
    """Each pulsar's whitened coefficients y, and their covariance B, at one point of the standard model."""

    def __init__(self, pulsars, model, point):
        dense, self.count = Dense(pulsars, model, 3, None, None), len(pulsars)
        waves = dense.waves @ np.kron(np.eye(self.count), np.sqrt(dense.background(point))[:, :6])
        weighted = np.linalg.solve(dense.covariance(point, np.eye(self.count)), waves)
        self.y, self.whole = (weighted.T @ dense.data).reshape(-1, 6), waves.T @ weighted
        self.blocks = np.einsum("iaib->iab", self.whole.reshape(self.count, 6, self.count, 6))
        self.apart, self.positions = 1 - np.eye(self.count), dense.positions
        self.curve = hellings_downs(self.positions) * self.apart
        self.information = np.einsum("iab,jba->ij", self.blocks, self.blocks) * self.apart

    def snr(self, curve, turns=None):
        turns = np.tile(np.eye(6), (self.count, 1, 1)) if turns is None else turns
        y, blocks = np.einsum("iab,ib->ia", turns, self.y), turns @ self.blocks @ turns.transpose(0, 2, 1)
        information = np.einsum("iab,jba->ij", blocks, blocks)
        return np.sum(curve * (y @ y.T)) / np.sqrt(2 * np.sum(curve**2 * information))

    def sums(self, weights):
        """Those of the pairs' products, and their covariance under a background."""
        covariance = self.whole + self.whole @ np.kron(self.curve, np.eye(6)) @ self.whole
        each = [np.kron(one, np.eye(6)) @ covariance for one in weights]
        values = [np.sum(one * (self.y @ self.y.T)) / 2 for one in weights]
        return np.array(values), np.array([[np.sum(a * b.T) / 2 for a in each] for b in each])


@pytest.fixture(scope="module")
def pulsars():
    return with_background(11, 12, -13.8)


@pytest.fixture(scope="module")
def at_one_point(pulsars):
    """The checks of a posterior that its priors hold at one point, and NumPy's pairs there."""
    model = ptamodes.Model(pulsars, prior=QUIET | {"gw_log10_A": (-13.8, -13.8 + 1e-7)}, **STANDARD)
    point = {f"{p.name}_{key}": value for p in pulsars for key, value in QUIET.items()}
    point |= {"gw_log10_A": -13.8, "gw_gamma": 13 / 3}
    checks = "pulsars,nulls,multipoles,correlations"
    return ptamodes.check(ptamodes.sample(model, **QUICK), checks=checks, trials=3000), Pairs(
        pulsars, model, point
    )


def test_multipoles_are_the_joint_fit(at_one_point):
    posterior, pairs = at_one_point
    patterns = legvander(pairs.positions @ pairs.positions.T, 5).transpose(2, 0, 1) * pairs.apart
    fisher = np.einsum("lij,mij,ij->lm", patterns, patterns, pairs.information) / 2
    values, covariance = pairs.sums(np.einsum("lm,mij->lij", np.linalg.inv(fisher), patterns))
    found = posterior.checks["multipoles"]
    np.testing.assert_allclose(found["value"], values, atol=1e-5)
    np.testing.assert_allclose(found["error"], np.sqrt(covariance.diagonal()), rtol=1e-4)
    np.testing.assert_allclose(found["hellings_downs"], [0, 0, 5 / 16, 7 / 80, 3 / 80, 11 / 560])
    assert f"The quadrupole is {values[2]:.2f} ± {covariance[2, 2] ** 0.5:.2f}" in sentence(
        posterior, "multipoles"
    )


def sentence(posterior, check):
    return posterior.summary["checks"]["sentences"][check]


def test_bins_have_the_covariance_of_a_background(at_one_point):
    posterior, pairs = at_one_point
    found, angles = (
        posterior.checks["correlations"],
        np.degrees(np.arccos((pairs.positions @ pairs.positions.T).clip(-1, 1))),
    )
    ends = zip(found["from_deg"], found["to_deg"], strict=True)
    members = np.array([(angles > low - 1e-6) & (angles < high + 1e-6) for low, high in ends]) * pairs.apart
    assert len(members) == 15 and np.array_equal(members.sum(0), pairs.apart)
    weights = 2 * members / np.sum(members * pairs.information, axis=(1, 2), keepdims=True)
    values, covariance = pairs.sums(weights)
    expected = np.sum(weights * pairs.information * pairs.curve, axis=(1, 2)) / 2
    np.testing.assert_allclose(found["correlation"], values, atol=1e-5)
    np.testing.assert_allclose(found["hellings_downs"], expected, atol=1e-5)
    np.testing.assert_allclose([found[f"covariance_{k}"] for k in range(15)], covariance, atol=1e-5)
    misfit, fit = (
        (values - expected) @ np.linalg.solve(covariance, values - expected),
        posterior.summary["checks"]["correlations"],
    )
    assert (fit["chi_squared"], fit["p_value"]) == pytest.approx((misfit, chi2.sf(misfit, 15)), rel=1e-3)
    assert f"χ² is {misfit:.1f} for 15 bins" in sentence(posterior, "correlations")


def test_nulls_are_those_of_turned_phases_and_of_random_places(at_one_point):
    (posterior, pairs), rng = at_one_point, np.random.default_rng(0)

    def phase_shift():
        turns = np.zeros((pairs.count, 6, 6))
        for k, phases in zip((0, 2, 4), rng.uniform(0, 2 * np.pi, (3, pairs.count)), strict=True):
            turns[:, k, k] = turns[:, k + 1, k + 1] = np.cos(phases)
            turns[:, k, k + 1], turns[:, k + 1, k] = np.sin(phases), -np.sin(phases)
        return pairs.snr(pairs.curve, turns)

    def sky_scramble():
        places = rng.normal(size=(pairs.count, 3))
        return pairs.snr(hellings_downs(places / np.linalg.norm(places, axis=1, keepdims=True)) * pairs.apart)

    table = posterior.checks["nulls"]
    for trial in (phase_shift, sky_scramble):
        snrs, test = (
            table["snr"][table["kind"] == trial.__name__],
            posterior.summary["checks"][trial.__name__],
        )
        assert ks_2samp(snrs, [trial() for _ in range(3000)]).pvalue > 0.01
        assert test["snr"] == pytest.approx(pairs.snr(pairs.curve), rel=1e-5)
        reached = np.sum(snrs >= test["snr"])
        assert (len(snrs), test["reached"], test["p_value"]) == (
            3000,
            reached,
            pytest.approx((reached + 1) / 3001),
        )
        assert f"{reached} of 3000 {trial.__name__.replace('_', ' ')}s" in sentence(posterior, "nulls")


def test_snr_without_a_pulsar_is_that_of_the_others(at_one_point, pulsars):
    posterior, pairs = at_one_point
    expected = [pairs.snr(pairs.curve * np.outer(kept, kept)) for kept in pairs.apart]
    np.testing.assert_allclose(posterior.checks["pulsars"]["undefended_snr_without"], expected, atol=1e-5)
    least = f"lowest without {pulsars[np.argmin(expected)].name}, at {min(expected):.1f}"
    assert least in sentence(posterior, "pulsars")


def test_defended_snr_without_a_pulsar_fits_the_errors_again(pulsars):
    prior = QUIET | {"gw_log10_A": (-13.8, -13.8 + 1e-7), "clock_log10_rho": -7, "ephemeris_log10_scale": 0}
    statistics, options = ptamodes.statistics(pulsars, components=4), {"frequencies": 3, "gamma": 13 / 3}
    found = ptamodes.check(ptamodes.sample(statistics, prior=prior, **options, **QUICK), checks="pulsars")
    for left_out in (0, 7):
        arrays = {
            key: np.delete(getattr(statistics, key), left_out, 0)
            for key in ("positions", "information", "projection")
        }
        others = ptamodes.Statistics(
            [p.name for p in pulsars if p is not pulsars[left_out]],
            start_mjd=statistics.start_mjd,
            span_s=statistics.span_s,
            end_mjd=statistics.end_mjd,
            **arrays,
        )
        expected = (
            ptamodes.Model(others, prior=prior, **options).at([-13.8]).summary["optimal_statistic"]["snr"]
        )
        assert found.checks["pulsars"]["snr_without"][left_out] == pytest.approx(expected, abs=1e-4)


def test_dropout_factors_are_what_quadrature_gives(pulsars):
    statistics, pin = ptamodes.statistics(pulsars, components=4), {"gw_log10_A": (-14.2, -14.2 + 1e-7)}
    options = {key: value for key, value in STANDARD.items() if key != "components"}
    found = ptamodes.check(ptamodes.sample(statistics, prior=pin, **options, **QUICK), checks="pulsars")
    grid = [(a, gamma) for a in np.arange(-19.975, -11, 0.05) for gamma in np.arange(0.05, 7, 0.1)]
    reds = np.array([power_law(*law, 4, statistics.span_s) for law in grid])

    def log_evidence(s, z, common):
        roots = np.sqrt(reds + common)
        matrices = np.eye(8) + roots[:, :, None] * s * roots[:, None, :]
        squares = np.einsum("na,na->n", roots * z, np.linalg.solve(matrices, (roots * z)[..., None])[..., 0])
        return logsumexp(squares / 2 - np.linalg.slogdet(matrices)[1] / 2)

    common = np.pad(power_law(-14.2, 13 / 3, 3, statistics.span_s), (0, 2))
    each = zip(statistics.information, statistics.projection, strict=True)
    expected = np.exp([log_evidence(s, z, common) - log_evidence(s, z, 0) for s, z in each])
    assert expected.max() > 1.5 * expected.min()
    np.testing.assert_allclose(found.checks["pulsars"]["dropout_factor"], expected, rtol=0.03)


def test_a_rung_is_the_run_within_its_bounds(pulsars):
    options = {"components": 4, "frequencies": 3, "gamma": 13 / 3, "chains": 2, "ess": 300}
    ladder = ptamodes.check(ptamodes.sample(pulsars, prior=QUIET, **options), checks="ladder").checks[
        "ladder"
    ]
    np.testing.assert_array_equal(ladder["planets_km"], [0, 10, 20, 50, np.nan])
    np.testing.assert_array_equal(ladder["clock_ns"], [0, 10, 32, 100, np.nan])
    for rung, bounds in [
        (0, {"clock": None, "ephemeris": None}),
        (3, {"planets_within_km": 50, "clock_within_ns": 100}),
        (4, {}),
    ]:
        alone = ptamodes.sample(pulsars, prior=QUIET, bayes_factor=True, seed=1, **bounds, **options).summary
        factor = alone["bayes_factor"]
        assert abs(ladder["bayes_factor"][rung] - factor["value"]) < 4 * np.hypot(
            ladder["error"][rung], factor["error"]
        )
        assert ladder["log10_A"][rung] == pytest.approx(alone["parameters"]["gw_log10_A"]["q50"], abs=0.03)
    tops = ptamodes.Model(pulsars, components=4, frequencies=3, planets_within_km=50, clock_within_ns=100)
    top = dict(zip(tops.parameters, 10 ** tops.bounds[:, 1], strict=True))
    assert (200 * top["ephemeris_log10_scale"], top["clock_log10_rho_3"]) == pytest.approx((50, 1e-7))


FLAGS = [
    "--noise",
    NOISE,
    "--components",
    3,
    "--frequencies",
    2,
    "--gamma",
    "13/3",
    "--ess",
    30,
    "--chains",
    2,
]


@pytest.fixture(scope="module")
def sampled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sampled")
    assert command("sample", EVENTS, *FLAGS, "--exclude", "J0038+7018", "--out", folder).returncode == 0
    return folder


@pytest.fixture
def folder(sampled, tmp_path):
    return shutil.copytree(sampled, tmp_path / "posterior")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_slice_is_the_run_that_ends_with_its_year(folder, tmp_path):
    assert command("check", folder, "--checks", "slices").returncode == 0
    whole = ptamodes.Posterior.load(folder)
    slices, new_years = whole.checks["slices"], np.array([55562, 55927, 56293])
    assert np.all((new_years - 21 < slices["last_toa_mjd"][:-1]) & (slices["last_toa_mjd"][:-1] < new_years))
    assert (
        command(
            "sample", EVENTS, *FLAGS, "--exclude", "J0038+7018", "--to-mjd", 55927, "--out", tmp_path / "part"
        ).returncode
        == 0
    )
    for row, summary in [(1, ptamodes.Posterior.load(tmp_path / "part").summary), (3, whole.summary)]:
        assert slices["pulsars"][row] == len(summary["pulsars"])
        assert slices["log10_A_q95"][row] == pytest.approx(summary["parameters"]["gw_log10_A"]["q95"])
        assert slices["undefended_snr"][row] == pytest.approx(summary["undefended"]["snr"])


def test_the_summarys_command_repeats_the_run(folder, tmp_path):
    line = shlex.split(json.loads((folder / "summary.json").read_text())["command"])
    assert line[0] == "ptamodes" and command(*line[1:], "--out", tmp_path / "again").returncode == 0
    assert contents(tmp_path / "again")["draws.csv"] == contents(folder)["draws.csv"]


def test_checks_add_up_leave_the_draws_and_go_with_their_posterior(folder):
    before = contents(folder)
    assert command("check", folder, "--checks", "nulls", "--trials", 50).returncode == 0
    (folder / "notes.csv").write_text("mine")
    assert list(ptamodes.check(folder, checks=["multipoles"]).checks) == ["nulls", "multipoles"]
    after = contents(folder)
    assert {name for name in after if after[name] != before.get(name)} == {
        "nulls.csv",
        "multipoles.csv",
        "notes.csv",
        "summary.json",
        "report.html",
    }
    assert (
        command(
            "sample", folder / "statistics.npz", "--frequencies", 2, "--time-limit", 0, "--out", folder
        ).returncode
        == 0
    )
    again = contents(folder)
    assert not {"nulls.csv", "multipoles.csv"} & set(again)
    assert (again["notes.csv"], again["statistics.npz"]) == (b"mine", before["statistics.npz"])


def rewrite(folder, **keys):
    (folder / "summary.json").write_text(json.dumps(json.loads((folder / "summary.json").read_text()) | keys))


def change_statistics(folder):
    statistics = ptamodes.Statistics.load(folder / "statistics.npz")
    replace(statistics, projection=-statistics.projection).save(folder / "statistics.npz")


@pytest.mark.parametrize(
    ("damage", "flags", "words"),
    [
        (
            lambda at: (at / "statistics.npz").unlink(),
            [],
            ["has no statistics.npz", "ptamodes sample", "again"],
        ),
        (change_statistics, [], ["no longer holds the statistics", "again"]),
        (lambda at: rewrite(at, converged=False), [], ["has not converged", "--time-limit"]),
        (lambda at: (at / "summary.json").unlink(), [], ["no readable summary.json", "sample --out"]),
        (
            lambda at: (at / "nulls.csv").write_text("mine"),
            ["--checks", "nulls"],
            ["nulls.csv", "would be replaced"],
        ),
        (str, ["--checks", "ladder", "--trials", 5], ["--trials has no effect"]),
        (str, ["--trials", 0], ["--trials", "out of range"]),
        (str, ["--checks", "lader"], ["ladder"]),
        (str, ["--noise", NOISE], ["unless they are given too"]),
        (
            str,
            [EVENTS, "--noise", NOISE, "--checks", "slices"],
            ["do not give the statistics that were sampled"],
        ),
    ],
)
def test_what_cannot_be_checked_says_why_and_is_left_alone(folder, damage, flags, words):
    damage(folder)
    before, outcome = contents(folder), command("check", folder, *flags)
    assert outcome.returncode and all(word in outcome.stderr for word in words), outcome.stderr
    assert contents(folder) == before


def test_checks_that_are_not_made_are_named(folder, at_one_point):
    outcome = command("check", folder, "--time-limit", 0)
    assert "these checks were not made" in outcome.stderr and not ptamodes.Posterior.load(folder).checks
    with pytest.raises(ptamodes.Error, match="in no file"):
        ptamodes.check(at_one_point[0], checks="slices")
