"""The verdict's sentences, against the figures of the same run and against what was put into the data."""

import re
from dataclasses import replace

import numpy as np
import ptamodes
import pytest
from arrays import array, clock, command, fitted, with_background

pytestmark = pytest.mark.filterwarnings("ignore::ptamodes.InputWarning")

SMALL = {"components": 4, "frequencies": 3, "gamma": 13 / 3, "ess": 100, "chains": 2}
QUIET = {"red_noise_log10_A": -15, "red_noise_gamma": 3}
CONCLUSIONS = ("common_process", "correlation", "holds_to")


def strength(p_value):
    levels = [(1e-3, "strong evidence"), (1e-2, "evidence"), (0.05, "a hint"), (2, "no evidence")]
    return next(words for level, words in levels if p_value < level)


def test_a_background_is_found_and_its_evidence_is_worded_by_its_p_value():
    said = set()
    for seed, count in [(1, 6), (2, 14), (3, 20), (4, 40)]:
        posterior = ptamodes.sample(with_background(seed, count, -13.6), prior=QUIET, **SMALL)
        summary, points = posterior.summary, np.quantile(posterior["gw_log10_A"], [0.5, 0.05, 0.95])
        verdict, statistic = summary["verdict"], summary["optimal_statistic"]
        assert posterior.trusted and verdict["trust"].startswith("Yes")
        assert verdict["common_process"].startswith(
            "Found: log10 A = {:.2f} ({:.2f} to {:.2f}) at γ = 4.33".format(*points)
        )
        words, snr, p_value = re.match(
            r"There is (.*?) of Hellings-Downs \(S/N (.*?), p = (.*?)\)", verdict["correlation"]
        ).groups()
        assert (words, snr) == (strength(statistic["p_value"]), f"{statistic['snr']:.1f}")
        assert float(p_value) == pytest.approx(statistic["p_value"], rel=0.05)
        assert str(posterior).startswith("Trusted?") and verdict["correlation"] in str(posterior)
        said.add(words)
    assert {"no evidence", "strong evidence"} <= said


@pytest.mark.parametrize(
    ("prior", "flat_in"), [((-18, -12), "log10 A from"), ((-18, -12, "linear"), "A, for log10 A from")]
)
def test_no_background_gives_a_limit_with_its_prior(prior, flat_in):
    priors = {"gw_log10_A": prior, "red_noise_log10_A": (-20, -11, "linear")}
    posterior = ptamodes.sample(array(np.random.default_rng(2), 8), prior=priors, **SMALL)
    limit = np.quantile(posterior["gw_log10_A"], 0.95)
    assert posterior.summary["verdict"]["common_process"] == (
        f"Nothing is detected. The 95 % upper limit is log10 A = {limit:.2f} at γ = 4.33, "
        f"under a prior that is flat in {flat_in} -18 to -12."
    )
    assert f"under {limit:.2f}" in str(posterior) and "log10 A" not in posterior.summary["comparison"]
    assert set(posterior.summary["findings"]["red_noise"]) == {"limit"}


def test_a_prior_that_leaves_no_room_for_absence_finds_nothing():
    posterior = ptamodes.sample(with_background(2, 10, -13.6), prior={"gw_log10_A": (-13.9, -13)}, **SMALL)
    assert posterior.summary["verdict"]["common_process"].startswith("Assumed")


def test_a_model_that_cannot_hold_the_data_is_trusted_with_a_caveat():
    pulsars, options = with_background(2, 10, -13.6), SMALL | {"frequencies": 4}
    for prior, start in [((-18, -11), "Yes: "), ((-18, -13.8), "Yes, with a caveat")]:
        summary = ptamodes.sample(pulsars, prior=QUIET | {"gw_log10_A": prior}, **options).summary
        assert summary["verdict"]["trust"].startswith(start), summary["warnings"]


def test_nothing_is_concluded_from_rejected_noise_or_an_unfinished_run(tmp_path):
    pulsars = with_background(2, 10, -13.6)
    rejected = ptamodes.sample([replace(p, toaerrs=p.toaerrs / 4) for p in pulsars], **SMALL)
    unfinished = ptamodes.sample(pulsars, time_limit_s=0, **SMALL)
    for posterior, cause in [
        (rejected, "χ² rejects the noise model"),
        (unfinished, "the run has not converged"),
    ]:
        summary = posterior.summary
        assert not posterior.trusted and summary["trusted"] is False
        assert summary["verdict"]["trust"] == f"No: {cause}. Nothing is concluded from it."
        assert [summary["verdict"][key] for key in CONCLUSIONS] == [None] * 3
        assert "agree" not in str(posterior) + summary["comparison"]
    assert "S/N" not in str(unfinished) + repr(unfinished)
    rejected.save(tmp_path)
    outcome = command("check", tmp_path, "--checks", "multipoles")
    assert "quadrupole" not in outcome.stderr and "χ² rejects" in outcome.stderr


def test_the_ladders_sentence_names_the_last_rung_that_holds():
    posterior = ptamodes.check(
        ptamodes.sample(with_background(3, 24, -14.77), prior=QUIET, **SMALL), checks="ladder"
    )
    ladder, words = posterior.checks["ladder"], posterior.summary["verdict"]["holds_to"]
    faded = np.argmax(ladder["bayes_factor"] < 20)
    assert 1 < faded < 4
    bounds = [
        ladder[key][rung] for rung in (faded - 1, faded) for key in ("planets_km", "clock_ns", "bayes_factor")
    ]
    pattern = (
        r"The evidence holds if .* to (\d+) km and .* to (\d+) ns, .* of ([\d,.]+)\. "
        r"It has faded by (\d+) km and (\d+) ns, to ([\d.]+)\."
    )
    assert [float(one.replace(",", "")) for one in re.fullmatch(pattern, words).groups()] == pytest.approx(
        bounds, rel=0.05
    )


def test_a_clock_error_is_given_in_ns_and_draws_no_bound_from_the_ladder():
    pulsars = [fitted(p, clock(p.toas)) for p in with_background(6, 10, -14.5)]
    summary = ptamodes.check(ptamodes.sample(pulsars, prior=QUIET, **SMALL), checks="ladder").summary
    low, _, high = summary["error_sizes"]["clock_ns"]
    assert low < 1000 / np.sqrt(2) < high and "clock" in summary["error_sizes"]["found"]
    assert summary["verdict"]["holds_to"].startswith("No bound is drawn from the ladder: the data hold")
