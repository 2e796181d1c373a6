"""`fit_noise` against enterprise, dense formulas, quadrature and injections."""

import itertools
import json
import pickle
from dataclasses import replace

import noise_arrays
import numpy as np
import ptamodes
import pytest
from arrays import command
from noise_arrays import COMPONENTS, FRAME, SPAN_S, drawn, fit
from prior_arrays import power_law
from scipy.special import logsumexp
from scipy.stats import kstest

pytestmark = pytest.mark.filterwarnings("ignore::ptamodes.InputWarning")
BANDS = ["--bands-mhz", "800,1400,2500", "--joining", 0, "--leaving", 0, "--error-spread", 1.5]


@pytest.fixture(scope="module")
def pulsars():
    rng = np.random.default_rng(5)
    return [drawn(rng, f"P{number}")[0] for number in range(3)]


@pytest.fixture(scope="module")
def fitted(pulsars):
    return fit(pulsars, 0, ess=50, noise_draws=8)


def differences(path, noise, points, **frame):
    """Our ln L less enterprise's, and enterprise's own, each less its first value."""
    pytest.importorskip("enterprise_extensions")
    from enterprise.pulsar import FeatherPulsar
    from enterprise.signals.signal_base import PTA
    from enterprise_noise import model

    pta = PTA([model(FeatherPulsar.read_feather(str(path)), noise)])
    assert set(pta.param_names) == set(points[0])
    theirs = np.array([pta.get_lnlikelihood(point) for point in points])
    ours = ptamodes.noise_log_likelihood(path, points, noise=noise, **frame)
    return ours - theirs - (ours - theirs)[0], theirs - theirs[0]


def points_of(found, pulsar, count):
    draws = found.draws(pulsar)
    return [{key: draws[key][0, k] for key in draws if key != "log_likelihood"} for k in range(count)]


def test_likelihood_is_that_of_the_manuals_enterprise_model(pulsars, fitted, tmp_path):
    ptamodes.write_feather(pulsars[0], tmp_path / "p.feather")
    rng = np.random.default_rng(0)
    points = points_of(fitted, "P0", 3) + [drawn(rng, "P0")[1] for _ in range(5)]
    # A sampler comes back to its last point but one, whenever it rejects a step.
    points.append(points[-2])
    apart, theirs = differences(
        tmp_path / "p.feather", fitted.noise, points, components=COMPONENTS, span_s=SPAN_S
    )
    assert np.ptp(theirs) > 20
    assert abs(apart).max() < 1e-6


def test_draws_hold_the_likelihood_of_their_values(pulsars, fitted):
    exact = ptamodes.noise_log_likelihood(
        pulsars[1], points_of(fitted, "P1", 20), components=COMPONENTS, span_s=SPAN_S
    )
    np.testing.assert_allclose(fitted.draws("P1")["log_likelihood"][0, :20], exact, atol=0.05, rtol=0)


def test_noise_json_gives_the_statistics_at_the_medians_whatever_noise_lies_below(pulsars, fitted):
    below = {"P0_A_log10_tnequad": -5.0, "P0_band_noise_low_log10_A": -12.0, "P0_band_noise_low_gamma": 2.0}
    again = ptamodes.statistics(pulsars, noise=[below, fitted.noise], **FRAME)
    np.testing.assert_allclose(again.projection, fitted.statistics.projection, rtol=1e-8)
    assert (again.noise["P1"], fitted.statistics.noise["P1"]) == ("given", "fitted")
    medians = dict(zip(fitted.parameters["parameter"], fitted.parameters["q50"], strict=True))
    assert medians == {key: fitted.noise[key] for key in medians}


def test_carried_draws_are_the_statistics_and_evidences_of_their_values(pulsars, fitted):
    draws, carried, errors = fitted.draws("P2"), fitted.statistics, []
    count = draws["log_likelihood"].size
    amplitudes, gammas = np.linspace(-15, -12.3, 81)[1::2], np.linspace(0, 7, 57)[1::2]
    roots = np.array([power_law(a, gamma, COMPONENTS, SPAN_S) for a in amplitudes for gamma in gammas])
    for k in range(8):
        values = {key: draws[key].flat[(2 * k + 1) * count // 16] for key in draws if key != "log_likelihood"}
        exact = ptamodes.statistics(pulsars[2], noise=fitted.noise | values, **FRAME)
        s, z = exact.information[0], exact.projection[0]
        np.testing.assert_allclose(carried.draw_information[2, k], s, atol=1e-5 * s.max(), rtol=0)
        np.testing.assert_allclose(carried.draw_projection[2, k], z, atol=1e-4 * np.sqrt(s.max()), rtol=0)
        spread = np.eye(len(z)) + roots[:, :, None] * s * roots[:, None, :]
        squares = np.sum(roots * z * np.linalg.solve(spread, (roots * z)[..., None])[..., 0], axis=1)
        errors.append(
            carried.draw_log_weight[2, k] + logsumexp(0.5 * (squares - np.linalg.slogdet(spread)[1]))
        )
    assert np.ptp(carried.draw_log_weight[2]) > 0.2
    assert np.ptp(errors) < 0.02


@pytest.mark.parametrize("errors", [{"clock": None, "ephemeris": None}, {"clock": "free", "ephemeris": None}])
def test_posterior_sums_over_the_draws(fitted, errors):
    """Each pulsar has three very different draws, so the 27 ways to choose can be summed by hand."""
    plain, sizes = fitted.statistics, np.array([0.2, 1.0, 4.0])
    information = plain.information[:, None] * sizes[:, None, None]
    projection = plain.projection[:, None] * (sizes * [3.0, 1.0, 0.1])[:, None]
    prior = {"gw_log10_A": (-14, -11.5), "red_noise_log10_A": -13.5, "red_noise_gamma": 3}
    model = {
        "gamma": 13 / 3,
        "frequencies": 3,
        "prior": prior | ({"clock_log10_rho": -6.5} if errors["clock"] else {}),
    }
    grid, ways = np.linspace(-14, -11.5, 201)[1::2], list(itertools.product(range(3), repeat=3))
    bare = replace(plain, draw_information=None, draw_projection=None, draw_log_weight=None)
    each = [
        replace(bare, information=information[range(3), way], projection=projection[range(3), way])
        for way in ways
    ]
    values = np.array([ptamodes.Model(one, **model, **errors)(grid[:, None]) for one in each])
    # These weights make every draw count.
    log_weights = np.array(
        [[-logsumexp(values[np.array(ways)[:, i] == k]) for k in range(3)] for i in range(3)]
    )
    joint = values + np.array([log_weights[range(3), way].sum() for way in ways])[:, None]
    expected = np.cumsum(np.exp(logsumexp(joint, axis=0) - logsumexp(joint)))
    mixed = replace(
        bare, draw_information=information, draw_projection=projection, draw_log_weight=log_weights
    )
    posterior = ptamodes.sample(mixed, ess=2500, progress=False, **model, **errors)
    found = np.array([np.mean(posterior["gw_log10_A"] < edge + 0.0125) for edge in grid])
    held = np.cumsum(np.exp(values[13] - logsumexp(values[13])))
    assert abs(found - expected).max() < 0.035 < abs(held - expected).max() / 3
    assert posterior.summary["noise"]["marginalised"] == plain.pulsars
    assert any("few draws of the noise" in warning for warning in posterior.warnings)


def test_truth_ranks_evenly_among_the_draws():
    ranks, converged, dips = noise_arrays.noise_ranks(1, 40, 25)
    assert (converged, dips) == (40, 0)
    assert min(kstest(kind, "uniform").pvalue for kind in ranks) > 0.05 / len(ranks)
    assert abs(np.mean((ranks > 0.05) & (ranks < 0.95)) - 0.9) < 0.05


def test_injected_noise_and_dip_are_found_and_sample_fits_them_unasked(tmp_path):
    noise = [
        "--efac",
        1.4,
        "--ecorr-us",
        0.5,
        "--dm-log10-a",
        -13.2,
        "--components",
        8,
        "--dips",
        1,
        "--dip-us",
        6,
    ]
    assert (
        command("simulate", "--out", tmp_path / "sim", "--count", 2, "--years", 3, *BANDS, *noise).returncode
        == 0
    )
    truth, events = json.loads((tmp_path / "sim/noise.json").read_text()), tmp_path / "sim/events.csv"
    found = ptamodes.fit_noise(events, components=8, ess=50)
    ranges = {
        key: (low, high)
        for key, low, high in zip(*(found.parameters[k] for k in ("parameter", "q05", "q95")), strict=True)
    }
    checked = [key for key in truth if key in ranges and not key.endswith("_t0")]
    assert len(checked) == 2 * 4 + 3
    for key in checked:
        low, high = ranges[key]
        assert abs(truth[key] - (low + high) / 2) < 1.1 * (high - low), key
    (start,) = (key for key in found.noise if key.endswith("_t0"))
    assert abs(found.noise[start] - truth[start]) < 20
    factors = dict(
        zip(
            zip(found.terms["pulsar"], found.terms["term"], strict=True),
            found.terms["bayes_factor"],
            strict=True,
        )
    )
    for one in found.summary["pulsars"]:
        assert {"dm_gp", "dm_gp or chrom_gp"} & set(one["present"]) and not one["rejected"]
        assert factors[one["pulsar"], "red_noise"] < 3 < factors[one["pulsar"], "ecorr"]

    flags = ["--components", 8, "--ess", 30, "--json", "--clock", "none", "--ephemeris", "none"]
    outcome = command("sample", events, "--noise-ess", 50, *flags)
    assert (
        "2 of 2 pulsars comes from the cache" in outcome.stderr
        and "χ² rejects the noise" not in outcome.stderr
    )
    assert json.loads(outcome.stdout)["noise"]["marginalised"] == found.pulsars
    outcome = command("sample", events, "--fit-noise", "never", *flags)
    assert "χ² rejects the noise" in outcome.stderr and "`ptamodes noise`" in outcome.stderr
    assert json.loads(outcome.stdout)["noise"]["errors"] == found.pulsars
    outcome = command("sample", events, "--noise", tmp_path / "sim/noise.json", *flags)
    assert "χ² rejects" not in outcome.stderr and "given and held fixed in every pulsar" in outcome.stderr


def test_given_terms_are_added_and_priors_are_obeyed(pulsars):
    given = {
        "P0_band_noise_low_log10_A": -14.0,
        "P0_band_noise_low_gamma": 2.0,
        "P0_band_noise_low_components": 5,
    }
    prior = {"efac": 1.0, "B_efac": (1.5, 1.6), "P0_dm_gp_gamma": 2.0}
    found = ptamodes.fit_noise(pulsars[0], noise=given, prior=prior, ess=20, noise_draws=0, **FRAME)
    assert np.ptp(found["P0_band_noise_low_log10_A"]) > 1 and found.noise["P0_band_noise_low_components"] == 5
    assert found.summary["pulsars"][0]["fixed"] == ["P0_A_efac", "P0_dm_gp_gamma"]
    assert (found.noise["P0_A_efac"], found.noise["P0_dm_gp_gamma"]) == (1, 2)
    assert 1.5 <= found["P0_B_efac"].min() < found["P0_B_efac"].max() <= 1.6
    assert found.statistics.draw_log_weight is None


def test_results_pickle_save_and_open_in_arviz(fitted, tmp_path):
    arviz = pytest.importorskip("arviz")
    fitted.save(tmp_path / "noise")
    for again in (pickle.loads(pickle.dumps(fitted)), ptamodes.NoiseFit.load(tmp_path / "noise")):
        np.testing.assert_array_equal(again["P1_A_efac"], fitted["P1_A_efac"])
    data, own = fitted.to_arviz("P1"), fitted.parameters["pulsar"] == "P1"
    for name, judge in [("ess", arviz.ess), ("r_hat", arviz.rhat)]:
        theirs = judge(data)
        expected = [float(theirs[key]) for key in fitted.parameters["parameter"][own]]
        np.testing.assert_allclose(fitted.parameters[name][own], expected, rtol=0.05)
    assert np.load(tmp_path / "noise/statistics.npz")["format_version"] == 2


def test_one_job_a_pulsar_under_dask_gives_the_whole_arrays_statistics(pulsars, fitted, tmp_path):
    distributed = pytest.importorskip("dask.distributed")
    options = {
        "prior": noise_arrays.PRIORS,
        "ess": 50,
        "noise_draws": 8,
        "cache_dir": tmp_path / "cache",
        **FRAME,
    }
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, dashboard_address=None, host="127.0.0.1"
    )
    with cluster, distributed.Client(cluster) as client:
        fits = client.gather(client.map(ptamodes.fit_noise, pulsars, **options))
    for one in fits:
        one.save(tmp_path / "parts" / one.pulsars[0])
    for whole in (
        ptamodes.statistics([one.statistics for one in fits]),
        ptamodes.statistics(tmp_path / "parts"),
    ):
        np.testing.assert_array_equal(whole.draw_projection, fitted.statistics.draw_projection)
    given = ptamodes.statistics(pulsars, noise=tmp_path / "parts", **FRAME)
    np.testing.assert_allclose(given.projection, fitted.statistics.projection, rtol=1e-8)


def test_real_pulsar_has_enterprises_likelihood_and_its_dip_is_found(shared, tmp_path):
    noise_arrays.cut(next((shared / "data/epta-dr2").glob("*J1713*")), 57000, 58200, tmp_path / "p.feather")
    found = ptamodes.fit_noise(tmp_path / "p.feather", components=10, ess=10, noise_draws=0)
    assert (
        abs(found.noise["J1713+0747_dmexp_1_t0"] - 57510) < 8 and "J1713+0747_dmexp_2_t0" not in found.noise
    )
    apart, theirs = differences(tmp_path / "p.feather", found.noise, points_of(found, None, 6), components=10)
    print(f"ln L differs from enterprise's by {abs(apart).max():.1e}, over {np.ptp(theirs):.1f}")
    # An observation's TOAs share their sines here, and the Sun's place is computed.
    assert abs(apart).max() < 1e-4 < 1 < np.ptp(theirs)
