"""`noise` on data that go wrong, and on runs that are cut short."""

import filecmp
import json
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import ptamodes
import pytest
from arrays import START, YEAR, command

QUICK = {"components": 4, "ess": 25, "noise_draws": 4}
FLAGS = ["--components", 4, "--ess", 25, "--noise-draws", 4]


def pulsar(name="P", seed=0, count=120, efac=1.0):
    """White noise alone, in two bands that take turns."""
    rng = np.random.default_rng(seed)
    years, errors = np.linspace(0, 1.5, count), np.full(count, 1e-6)
    made = ptamodes.Pulsar(name, START + years * YEAR, efac * errors * rng.normal(size=count), errors)
    freqs, design = np.resize([800.0, 1400.0], count), np.vander(years, 3)
    return replace(
        made, pos=[0.01 * seed, -0.4, 0.92], Mmat=design, freqs=freqs, backend_flags=np.full(count, "main")
    )


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "in").mkdir()
    for seed, name in enumerate("PQR"):
        ptamodes.write_feather(pulsar(name, seed), tmp_path / f"in/{name}.feather")
    return tmp_path


def test_backend_with_one_toa_keeps_its_prior_and_converges():
    one = pulsar()
    one.backend_flags = np.where(np.arange(120) == 60, "once", "main")
    one.Mmat = np.column_stack([one.Mmat, one.backend_flags == "once"])
    found = ptamodes.fit_noise(one, **QUICK | {"ess": 200})
    assert found.converged
    np.testing.assert_allclose(
        np.quantile(found["P_once_efac"], [0.25, 0.5, 0.75]), [2.6, 5.05, 7.5], atol=0.8
    )
    assert np.median(found["P_main_efac"]) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(("freqs", "cause"), [(np.full(120, 1400.0), "one band"), (None, "radio frequency")])
def test_pulsar_in_one_band_has_no_chromatic_terms(freqs, cause):
    found = ptamodes.fit_noise(replace(pulsar(), freqs=freqs), **QUICK)
    assert cause in found.summary["pulsars"][0]["left_out"]["dm_gp"]
    assert set(found.terms["term"]) == {"equad main", "red_noise", "hf_noise"}


def test_dmx_leaves_out_dm_noise_alone():
    one = pulsar(count=240)
    one.toas, one.freqs = (
        np.repeat(one.toas[::4], 4) + np.tile([0, 600, 1200, 1800], 60),
        np.tile([700.0, 900, 1400, 2000], 60),
    )
    one.Mmat = np.column_stack(
        [np.vander(one.toas - START, 3), np.repeat(np.eye(60), 4, axis=0) / one.freqs[:, None] ** 2]
    )
    found = ptamodes.fit_noise(one, **QUICK)
    assert found.summary["pulsars"][0]["left_out"]["dm_gp"] == "the timing model absorbs it"
    assert "P_chrom_gp_gamma" in found.noise


def test_fewer_toas_than_parameters_is_named():
    few = replace(pulsar("Few", count=5), Mmat=np.vander(np.linspace(-1, 1, 5), 7))
    with pytest.warns(ptamodes.InputWarning) as caught:
        assert ptamodes.fit_noise([pulsar(), few], **QUICK).pulsars == ["P"]
        with pytest.raises(ptamodes.Error, match="no pulsar has more TOAs than timing parameters"):
            ptamodes.fit_noise(few, **QUICK)
    assert any(str(one.message).endswith("no noise can be fitted, for: Few") for one in caught)


@pytest.mark.parametrize(
    ("factor", "cause"),
    [
        (1e6, "EFAC of P is past its prior"),
        (1e-3, "over 100 times their errors"),
        (1e-6, "over 100 times their errors"),
    ],
)
def test_errors_in_the_wrong_unit_are_named(factor, cause):
    with pytest.warns(ptamodes.InputWarning) as caught:
        ptamodes.fit_noise(replace(pulsar(), toaerrs=np.full(120, 1e-6 * factor)), **QUICK)
    assert any(cause in str(one.message) and "wrong unit" in str(one.message) for one in caught)


def test_efac_past_its_prior_is_named_and_a_wider_prior_finds_it():
    one = pulsar(count=400, efac=30)
    one.toaerrs = np.resize([1e-8, 1e-8, 1e-6, 1e-6], 400)
    one.residuals = one.residuals * one.toaerrs / 1e-6
    with pytest.warns(ptamodes.InputWarning) as caught:
        ptamodes.fit_noise(one, **QUICK)
    assert any(
        "main_efac at 10" in str(one.message) and "efac=0.01,100" in str(one.message) for one in caught
    )
    assert ptamodes.fit_noise(one, prior={"efac": (0.01, 100)}, **QUICK).noise[
        "P_main_efac"
    ] == pytest.approx(30, rel=0.15)


def test_outliers_are_listed_are_no_dips_and_can_be_clipped():
    one = pulsar(count=400)
    one.residuals[[100, 301]] += [-14e-6, 12e-6]
    with pytest.warns(ptamodes.InputWarning, match=r"--clip-sigma.*P \(2\)"):
        kept = ptamodes.fit_noise(one, **QUICK)
    clipped = ptamodes.fit_noise(one, clip_sigma=5, **QUICK)
    for found, is_clipped in [(kept, False), (clipped, True)]:
        np.testing.assert_allclose(found.outliers["mjd"], one.toas[[100, 301]] / 86400, atol=1e-6, rtol=0)
        np.testing.assert_allclose(found.outliers["offset_s"], one.residuals[[100, 301]], atol=1e-6)
        assert list(found.outliers["clipped"]) == [is_clipped] * 2 and "P_dmexp_1_t0" not in found.noise
    assert clipped.summary["pulsars"][0]["toas"] == 398
    assert np.quantile(clipped["P_main_efac"], 0.95) < 1.15 < np.quantile(kept["P_main_efac"], 0.95)


def test_seed_gives_the_same_files_on_any_threads(folder):
    for out, threads, seed in [("a", 1, 7), ("b", 3, 7), ("c", 3, 8)]:
        flags = [*FLAGS, "--seed", seed, "--out", out]
        line = [sys.executable, "-m", "ptamodes", "noise", "in", *map(str, flags)]
        own = {"RAYON_NUM_THREADS": str(threads), "PTAMODES_CACHE_DIR": f"cache-{out}"}
        subprocess.run(line, cwd=folder, env=os.environ | own, check=True)
    names = [path.relative_to(folder / "a") for path in (folder / "a").rglob("*.*")]
    assert len(names) == 10
    assert filecmp.cmpfiles(folder / "a", folder / "b", names, shallow=False)[1:] == ([], [])
    assert not filecmp.cmp(folder / "a/noise.json", folder / "c/noise.json", shallow=False)


def test_only_changed_and_unfinished_pulsars_are_done_again(folder):
    def run(*flags):
        return command(
            "noise", "in", *FLAGS, "--cache-dir", "cache", "--out", "in/noise", "--json", *flags, cwd=folder
        )

    short = run("--time-limit", "0s")
    assert (
        "Do not publish" in short.stderr
        and "P (" in short.stderr
        and not json.loads(short.stdout)["converged"]
    )
    assert [one["present"] for one in json.loads(short.stdout)["pulsars"]] == [[]] * 3
    assert "cache" not in run().stderr
    before = (folder / "in/noise/draws/P.csv").read_bytes()
    ptamodes.write_feather(pulsar("Q", seed=9), folder / "in/Q.feather")
    assert "2 of 3 pulsars comes from the cache" in run().stderr
    assert (folder / "in/noise/draws/P.csv").read_bytes() == before
    assert "2 of 2 pulsars" in run("--exclude", "R").stderr
    assert sorted(path.name for path in (folder / "in/noise/draws").iterdir()) == ["P.csv", "Q.csv"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("noise in --prior efak=1,2", "no such parameter"),
        ("noise in --prior efac=0,2", "keep P_main_efac from 0.001"),
        ("noise in --prior gamma=1,2,linear", "no logarithm"),
        ("noise in --clip-sigma 1", "give 3 or more"),
        ("noise in --chains 1", "from 2 to 64"),
        ("noise in --span-s 1e6", "whole array's span"),
        ("noise s.npz", "statistics hold no TOAs"),
        ("sample s.npz --fit-noise always", "statistics hold no TOAs"),
        ("sample in --fit-noise never --noise-ess 5", "no effect"),
    ],
)
def test_what_cannot_be_meant_is_refused(folder, words, cause):
    assert command("statistics", "in", "--components", 4, "--out", "s.npz", cwd=folder).returncode == 0
    outcome = command(*words.split(), "--out", "out", cwd=folder)
    assert outcome.returncode == 1 and cause in outcome.stderr, outcome.stderr
    assert not (folder / "out").exists()


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("draw_information", lambda array: -array, "not positive"),
        ("draw_projection", lambda array: array * np.nan, "draw 0 of P"),
        ("draw_log_weight", lambda array: array * np.nan, "no weight"),
        ("draw_log_weight", lambda array: array[:, :2], "shape"),
        ("draw_projection", lambda array: None, "draw_projection"),
    ],
)
def test_damaged_draws_are_refused(name, change, cause):
    made = ptamodes.fit_noise([pulsar(), pulsar("Q", 1)], **QUICK).statistics
    with pytest.raises(ptamodes.Error, match=cause):
        ptamodes.Model(replace(made, **{name: change(getattr(made, name))}))


def test_a_pulsars_name_cannot_leave_the_folder(tmp_path):
    ptamodes.fit_noise(pulsar("../../x"), out=tmp_path / "a/b", **QUICK)
    assert [path.parent.name for path in tmp_path.rglob("*x.csv")] == ["draws"]
    assert ptamodes.NoiseFit.load(tmp_path / "a/b").draws()["../../x_main_efac"].shape[0] == 2
