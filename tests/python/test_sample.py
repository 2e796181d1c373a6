"""`sample` against quadrature and the truth, and what it says of its own faults."""

import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import ptamodes
import pytest
from arrays import EVENTS, NOISE, clock, command, dipole, fitted, with_background
from scipy.special import logsumexp
from scipy.stats import kstest

pytestmark = pytest.mark.filterwarnings("ignore::ptamodes.InputWarning")

SMALL = {"components": 4, "frequencies": 3}
QUIET_NOISE = {"red_noise_log10_A": -15, "red_noise_gamma": 3}


@pytest.fixture(scope="module")
def pulsars():
    return with_background(5, 9, -13.8)


@pytest.fixture(scope="module")
def statistics(pulsars, tmp_path_factory):
    path = tmp_path_factory.mktemp("statistics") / "small.npz"
    ptamodes.statistics(pulsars, components=4).save(path)
    return path


def on_grid(model, steps):
    """The middles of equal cells across the priors, and ln of L times the prior's mass in each."""
    axes = [low + (np.arange(steps) + 0.5) / steps * (high - low) for low, high in model.bounds]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    return axes, model.log_posterior(points) + np.log(np.ptp(model.bounds, axis=1) / steps).sum()


@pytest.mark.parametrize(
    ("options", "free"),
    [
        ({"lmax": 2}, {"gw_log10_A": (-15.5, -12.5), "gw_gamma": (1, 7), "clock_log10_rho_1": (-9, -6)}),
        (
            {"lmax": "all", "clock": None, "ephemeris": None},
            {"gw_log10_A": (-15.5, -12.5), "gw_gamma": (1, 7), "P02_red_noise_log10_A": (-16, -12.5)},
        ),
        (
            {"lmax": "all"},
            {
                "gw_log10_A": (-14.3, -13.4, "linear"),
                "P03_red_noise_log10_A": (-16, -12.5, "linear"),
                "ephemeris_log10_scale": (-1, 1.5),
            },
        ),
        (
            {"lmax": 3, "spectrum": "free", "ephemeris": "free", "clock": "wide"},
            {"gw_log10_rho_1": (-9, -6), "ephemeris_log10_rho_0": (-8, -5), "P01_red_noise_gamma": (0, 7)},
        ),
    ],
)
def test_draws_and_bayes_factor_are_what_quadrature_gives(pulsars, options, free):
    fixed = {
        "gw_gamma": 4,
        "gw_log10_rho": -6.8,
        "clock_log10_rho": -8,
        "ephemeris_log10_rho": -8,
        "ephemeris_log10_scale": -1,
    }
    names = ptamodes.Model(pulsars, **SMALL, **options).parameters
    prior = {key: value for key, value in fixed.items() if any(name.startswith(key) for name in names)}
    prior |= QUIET_NOISE | {"P01_red_noise_log10_A": -14} | free
    model = ptamodes.Model(pulsars, prior=prior, **SMALL, **options)
    posterior, (axes, masses) = (
        ptamodes.sample(model, ess=600, chains=2, bayes_factor=True),
        on_grid(model, 24),
    )
    assert posterior.converged
    weights = np.exp(masses - logsumexp(masses))
    for axis, name in enumerate(model.parameters):
        marginal = weights.sum(tuple({0, 1, 2} - {axis}))
        mean = marginal @ axes[axis]
        deviation, size = (
            np.sqrt(marginal @ (axes[axis] - mean) ** 2),
            posterior.summary["parameters"][name]["ess"],
        )
        assert abs(posterior[name].mean() - mean) < 4 * deviation / np.sqrt(size), name
        assert posterior[name].std() == pytest.approx(deviation, rel=4 / np.sqrt(size)), name
    some = np.stack([posterior[name][:, -1] for name in model.parameters], axis=1)
    np.testing.assert_allclose(posterior["log_likelihood"][:, -1], model(some), atol=1e-6)

    apart = ptamodes.Model(pulsars, prior=prior, correlation="uncorrelated", **SMALL, **options)
    factor, expected = (
        posterior.summary["bayes_factor"],
        np.exp(logsumexp(masses) - logsumexp(on_grid(apart, 24)[1])),
    )
    assert abs(factor["value"] - expected) < 4 * factor["error"] < 0.2 * expected


def test_true_values_rank_evenly_and_p_values_are_even():
    from part_calibration import NEAR
    from prior_arrays import drawn, over_arrays, ranks

    *each, converged = over_arrays(ranks, range(20), 50, prior=NEAR)
    assert converged.all()
    assert min(kstest(found, "uniform").pvalue for found in [*each, np.ravel(each)]) > 0.003
    uncorrelated = (drawn(seed, False, prior=NEAR) for seed in range(60))
    found = [model.at(truth).summary["optimal_statistic"]["p_value"] for model, truth in uncorrelated]
    assert kstest(found, "uniform").pvalue > 0.01


def test_a_clock_error_moves_only_the_standard_analysis_and_is_found():
    pulsars = with_background(6, 14, -13.8)
    wrong = [fitted(p, 6 * clock(p.toas)) for p in pulsars]
    before, after = (
        ptamodes.sample(one, components=6, frequencies=3, gamma=13 / 3, ess=200, chains=2)
        for one in (pulsars, wrong)
    )
    ours, theirs = (
        [one["gw_log10_A"]["q50"] for one in parts]
        for parts in (
            [result.summary["parameters"] for result in (before, after)],
            [result.summary["undefended"]["parameters"] for result in (before, after)],
        )
    )
    assert abs(ours[1] - ours[0]) < 0.1 and theirs[1] - theirs[0] > 0.5
    found = after.summary["optimal_statistic"]
    assert found["snr_ephemeris_only"] > found["snr"] + 5
    assert "mostly through the clock" in after.summary["comparison"]
    assert np.corrcoef(after.errors["clock_s"], clock(after.errors["mjd"] * 86400))[0, 1] > 0.9


@pytest.mark.parametrize(
    ("error", "options", "words"),
    [
        (lambda p: clock(p.toas), {"clock": None}, "a monopole is left.*--clock free"),
        (lambda p: 5 * dipole(p), {"ephemeris": None}, "a dipole is left.*--ephemeris free"),
        (
            lambda p: 0 * p.toas,
            {"prior": {"gw_log10_A": (-18, -15)}},
            "pressed against its prior's edge.*gw_log10_A at its upper edge, -15",
        ),
        (lambda p: 0 * p.toas, {"prior": {"gw_log10_A": (-12.5, -11)}}, "gw_log10_A at its lower edge"),
        (
            lambda p: 100 * clock(p.toas),
            {},
            "an error's size is pressed.*clock_log10_rho_1 at its upper edge",
        ),
    ],
)
def test_a_fault_of_the_model_is_named(error, options, words):
    pulsars = [fitted(p, 2 * error(p)) for p in with_background(7, 24, -14)]
    options = options | {"prior": QUIET_NOISE | options.get("prior", {})}
    with pytest.warns(ptamodes.InputWarning, match=words):
        ptamodes.sample(pulsars, gamma=13 / 3, ess=100, chains=2, **SMALL, **options)


def test_a_collapsed_reweighting_is_named():
    """Red noise takes the whole of a correlated signal only if the correlation is ignored."""
    pulsars = with_background(8, 60, -13)
    options = {"clock": None, "ephemeris": None, "gamma": 13 / 3, "prior": {"red_noise_gamma": 13 / 3}}
    with pytest.warns(ptamodes.InputWarning, match="reweighting.*has collapsed"):
        posterior = ptamodes.sample(
            pulsars, bayes_factor=True, ess=20, chains=2, time_limit_s=0, **SMALL, **options
        )
    assert posterior.summary["bayes_factor"]["collapsed"]


def test_results_open_in_arviz_and_la_forge_with_the_same_diagnostics(statistics, tmp_path):
    arviz, core = pytest.importorskip("arviz"), pytest.importorskip("la_forge.core")
    assert command("sample", statistics, "--ess", 150, "--out", tmp_path).returncode == 0
    posterior = ptamodes.Posterior.load(tmp_path)
    data, ours = posterior.to_arviz(), posterior.summary["parameters"]
    # Between two equal draws ArviZ's quantile can round below both, so its tails are taken at NumPy's.
    below = [(data.posterior <= data.posterior.quantile(share)).astype(float) for share in (0.05, 0.95)]
    low, high = (arviz.ess(tail, method="mean") for tail in below)
    for key, theirs, tolerance in [
        ("r_hat", arviz.rhat(data), 1e-9),
        ("ess", arviz.ess(data), 0.03),
        ("ess_tail", {name: min(low[name], high[name]) for name in ours}, 0.03),
    ]:
        np.testing.assert_allclose(
            [ours[name][key] for name in ours], [float(theirs[name]) for name in ours], rtol=tolerance
        )
    assert max(one["r_hat"] for one in ours.values()) < 1.05 and ours["gw_gamma"]["ess"] >= 150
    chain = core.Core(str(tmp_path), burn=0)
    assert chain.params[: len(ours)] == posterior.parameters
    np.testing.assert_array_equal(chain.get_param("gw_gamma"), posterior["gw_gamma"].T.ravel())
    np.testing.assert_array_equal(chain.get_param("lnlike"), posterior["log_likelihood"].T.ravel())
    assert "9 pulsars" in repr(posterior) and "9 pulsars" in repr(ptamodes.Model(statistics))


def test_a_seed_gives_the_same_files_on_any_number_of_threads(statistics, tmp_path, monkeypatch):
    def files(threads, seed):
        monkeypatch.setenv("RAYON_NUM_THREADS", str(threads))
        flags = ["--ess", 20, "--chains", 3, "--lmax", "all", "--bayes-factor", "--seed", seed]
        assert command("sample", statistics, *flags, "--out", tmp_path).returncode == 0
        return {path.name: path.read_bytes() for path in tmp_path.iterdir()}

    assert files(1, 3) == files(5, 3)
    starts = [ptamodes.sample(statistics, seed=seed, time_limit_s=0)["gw_gamma"][:, 0] for seed in (3, 4)]
    assert len(set(np.ravel(starts))) == 8


def test_a_run_that_its_limit_ends_says_so_everywhere(statistics, tmp_path):
    outcome = command("sample", statistics, "--time-limit", "0s", "--out", tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (outcome.returncode, summary["converged"], summary["stopped"]) == (0, False, "time_limit")
    for text in (outcome.stderr, summary["warnings"][-1], (tmp_path / "report.html").read_text()):
        assert "has not converged, as it reached its time limit: warm-up had not ended" in text


def catches_interrupts(process):
    with open(f"/proc/{process.pid}/status") as status:
        caught = next(int(line.split()[1], 16) for line in status if line.startswith("SigCgt"))
    return caught >> (signal.SIGTERM - 1) & 1


@pytest.mark.skipif(not os.path.exists("/proc/self/status"), reason="needs /proc")
def test_ctrl_c_keeps_the_draws(statistics, tmp_path):
    line = [sys.executable, "-m", "ptamodes", "sample", statistics, "--ess", "1000000", "--out", tmp_path]
    process = subprocess.Popen(line, stderr=subprocess.PIPE, text=True)
    while not catches_interrupts(process):
        time.sleep(0.05)
    time.sleep(1)
    process.send_signal(signal.SIGINT)
    assert "has not converged, as it was interrupted" in process.communicate(timeout=120)[1]
    posterior = ptamodes.Posterior.load(tmp_path)
    assert (process.returncode, posterior.summary["stopped"]) == (130, "interrupted")
    assert np.isfinite(posterior["log_likelihood"]).all() and posterior["gw_gamma"].shape[1] >= 4


def test_ctrl_c_in_python_gives_the_draws(statistics):
    model = ptamodes.Model(statistics)
    before = signal.signal(signal.SIGALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_REAL, 1)
    try:
        with pytest.warns(ptamodes.InputWarning, match="it was interrupted"):
            posterior = ptamodes.sample(model, ess=1_000_000)
    finally:
        signal.signal(signal.SIGALRM, before)
    assert not posterior.converged and "NOT converged" in repr(posterior)


def test_parts_made_apart_give_the_whole(tmp_path):
    whole, parts = ptamodes.statistics(EVENTS, noise=NOISE, components=4), tmp_path / "parts"
    for number, names in enumerate([whole.pulsars[5:], whole.pulsars[:1], whole.pulsars[1:5]]):
        flags = ["--only", ",".join(names), "--span-s", whole.span_s, "--components", 4]
        assert (
            command(
                "statistics", EVENTS, "--noise", NOISE, *flags, "--out", parts / f"{number}.npz"
            ).returncode
            == 0
        )
    mixed = ptamodes.statistics([parts / "0.npz", ptamodes.Statistics.load(parts / "1.npz"), parts / "2.npz"])
    for joined in (ptamodes.statistics(parts), mixed):
        assert (joined.pulsars, joined.start_mjd) == (whole.pulsars, whole.start_mjd)
        np.testing.assert_array_equal(joined.information, whole.information)
        np.testing.assert_array_equal(joined.projection, whole.projection)


def test_a_posterior_inside_a_release_is_not_read_as_residuals(tmp_path):
    (tmp_path / "array.csv").write_bytes(EVENTS.read_bytes())
    before = ptamodes.statistics(tmp_path, components=3)
    ptamodes.sample(before, time_limit_s=0, out=tmp_path / "posterior")
    np.testing.assert_array_equal(ptamodes.statistics(tmp_path, components=3).projection, before.projection)
