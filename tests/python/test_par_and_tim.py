"""Par and tim files through the real tempo2: hard cases, faults, the cache, their noise, and `send`."""

import json
import shutil
import subprocess
import sys
from contextlib import contextmanager

import dense_noise as dense
import numpy as np
import par_tim
import ptamodes
import pytest
from arrays import YEAR, command
from par_tim import Pair, centred
from ptamodes import from_tim

pytestmark = pytest.mark.filterwarnings("ignore::ptamodes.InputWarning")
CASES = [
    *("ddh_negative_h3", "end_in_include", "fd_binary", "fdjump_scale", "indented_dot"),
    *("t2_ell1_kopeikin", "time_in_include", "track2_no_pn", "valueless_flag"),
]
NAME = par_tim.name(0)
NOISE = (
    "TNEF -group A 1.3; TNEQ -group A -6.2; T2EFAC -group B 0.8; T2EQUAD -group B 0.4; "
    "TNRedAmp -13.2; TNRedGam 3.1; TNRedC 12; TNDMAmp -11.4; TNDMGam 2; TNDMC 20; TNBandNoise 600 900 -13 2 7"
)


@pytest.fixture(scope="module")
def originals(tempo2, clocks, tmp_path_factory):
    pairs = [Pair(), Pair(NOISE), Pair("NE_SW 0")]
    return par_tim.write(pairs, tmp_path_factory.mktemp("pairs") / "in", tempo2, clocks)


@pytest.fixture
def release(originals, clocks, tmp_path, monkeypatch):
    """One pulsar's folder, beside a folder of clock files and an empty cache."""
    shutil.copytree(clocks, tmp_path / "clockfiles")
    monkeypatch.setenv("PTAMODES_CACHE_DIR", str(tmp_path / "cache"))
    return shutil.copytree(originals[0], tmp_path / "release")


def convert(release, *flags):
    return command(
        "convert", release.name, "--clock-files", "clockfiles", "-o", "out", *flags, cwd=release.parent
    )


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def assert_is_tempo2s(folder, pulsar):
    expected = np.genfromtxt(folder / "tempo2.csv", delimiter=",", names=True)
    tolerance_us = json.loads((folder / "case.json").read_text())["right"]["tolerance_us"]
    np.testing.assert_allclose(pulsar.toas / 86400, expected["mjd"], atol=3e-4, rtol=0)
    np.testing.assert_allclose(1e6 * pulsar.toaerrs, expected["error_us"])
    np.testing.assert_allclose(
        centred(1e6 * pulsar.residuals), centred(expected["residual_us"]), atol=tolerance_us
    )


@pytest.mark.parametrize("case", CASES)
def test_hard_case_is_right_with_tempo2(shared, tempo2, case):
    folder = shared / "cases/timing" / case
    assert_is_tempo2s(folder, from_tim.read(folder / "p.par", folder / "p.tim"))


@pytest.mark.parametrize("case", CASES)
def test_hard_case_is_refused_without_tempo2(shared, without_tempo2, case):
    folder = shared / "cases/timing" / case
    with pytest.raises(ptamodes.Error, match="micromamba create -n timing -c conda-forge libstempo tempo2"):
        from_tim.read(folder / "p.par", folder / "p.tim")


def lose_the_clock(release):
    edit(release / "p.par", "EPHVER 5", "EPHVER 5\nCLK TT(BIPM2099)")


FAULTS = {
    "a missing INCLUDE": (
        lambda release: edit(release / "p.tim", "FORMAT 1", "FORMAT 1\nINCLUDE gone.tim"),
        ["p.tim:2", "gone.tim", "copy the whole release"],
    ),
    "a par with no tim": (
        lambda release: (release / "q.par").write_text("PSRJ J0101+0101\nRAJ 01:01\nDECJ 01:01\n"),
        ["J0101+0101", "q.par", "add its tim file"],
    ),
    "two pars for one tim": (
        lambda release: shutil.copy(release / "p.par", release / "p.old.par"),
        ["p.tim", "p.par", "p.old.par", "name the pair"],
    ),
    "a missing clock file": (lose_the_clock, ["p.par", "TT(BIPM2099)", "--clock-files"]),
    "an unknown observatory": (
        lambda release: edit(release / "p.tim", " pks -group B", " nowhere -group B"),
        ["p.tim:5", "nowhere", "observatories.dat"],
    ),
    "a model that has lost phase": (
        lambda release: edit(release / "p.par", "F0 301.234", "F0 301.235"),
        ["p.par", "p.tim", "lost phase", "check that the par file is for this tim file"],
    ),
    "a fitted parameter that the model lacks": (
        lambda release: edit(
            release / "p.par",
            "DM 21.5",
            "DM 21.5\nBINARY BT\nPB 9\nA1 1e-6\nT0 56500\nOM 1\nECC 0.1\nM2 0.3 1",
        ),
        ["p.par", "M2", "fit flag"],
    ),
    "old line ends": (
        lambda release: edit(release / "p.tim", "\n", "\r"),
        ["p.tim", "carriage return", "save it with"],
    ),
    "a file at which tempo2 exits": (
        lambda release: edit(release / "p.par", "DE421", "DE999"),
        ["p.par", "p.tim", "DE999", "tempo2"],
    ),
}


def assert_refused(release, flags, words):
    before, outcome = contents(release), convert(release, *flags)
    assert outcome.returncode == 1, outcome.stderr
    for word in ["help: ", *words, *([] if words[0].startswith("J") else [NAME])]:
        assert word in outcome.stderr
    assert contents(release) == before
    assert not contents(release.parent / "cache") and not (release.parent / "out").exists()


@pytest.mark.parametrize("fault", FAULTS)
def test_fault_names_its_pulsar_file_and_remedy_and_leaves_nothing(release, fault):
    spoil, words = FAULTS[fault]
    spoil(release)
    assert_refused(release, [], words)


@pytest.mark.parametrize(
    ("does", "words"),
    [("kill -SEGV $$", ["tempo2 crashed", "SIGSEGV", "--exclude"]), ("exec sleep 600", ["--timing-limit-s"])],
)
def test_tempo2_that_crashes_or_hangs_is_told_of(release, tempo2, does, words, monkeypatch):
    python = release.parent / "python"
    python.write_text(f'#!/bin/sh\ncase "$3" in *describe*) exec "{tempo2}" "$@";; esac\n{does}\n')
    python.chmod(0o755)
    monkeypatch.setenv("PTAMODES_PYTHON", str(python))
    assert_refused(release, ["--timing-limit-s", 1], ["p.par", "p.tim", *words])


def test_no_name_reaches_a_shell(release):
    odd = release.rename(release.with_name("a b;touch x;$(touch y)`touch z`'"))
    for ending in ("par", "tim"):
        (odd / f"p.{ending}").rename(odd / f"$(touch w) '.{ending}")
    before, outcome = contents(odd), convert(odd)
    assert outcome.returncode == 0, outcome.stderr
    residuals = par_tim.read(odd.parent / f"out/{NAME}.feather")[0]["residuals"]
    np.testing.assert_allclose(centred(residuals), centred(par_tim.WAVE_S), atol=5e-9)
    assert contents(odd) == before and not list(odd.parent.rglob("[wxyz]"))


def test_cache_serves_until_any_file_that_was_read_changes(release, tempo2, monkeypatch):
    python, log = release.parent / "python", release.parent / "jobs"
    python.write_text(f'#!/bin/sh\ncase "$3" in *job.run*) echo >>"{log}";; esac\nexec "{tempo2}" "$@"\n')
    python.chmod(0o755)
    monkeypatch.setenv("PTAMODES_PYTHON", str(python))
    (release / "p.tim").rename(release / "part.tim")
    (release / "p.tim").write_text("FORMAT 1\nINCLUDE part.tim\n")

    def jobs_and_columns():
        assert convert(release).returncode == 0
        return len(log.read_text()), par_tim.read(release.parent / f"out/{NAME}.feather")[0]

    assert [jobs_and_columns()[0] for _ in range(2)] == [1, 1]
    edit(release / "part.tim", " 0.5 ", " 0.7 ")
    jobs, columns = jobs_and_columns()
    assert jobs == 2 and np.allclose(columns["toaerrs"], 7e-7, atol=0)
    edit(release.parent / "clockfiles/gps2utc.clk", "70000 -1e-05", "70000 2e-05")
    jobs, later = jobs_and_columns()
    # The clock now gains 3×10⁻⁵ s more in 30,000 days.
    gained_s = 1e-9 * centred(columns["stoas"]) / 86400
    assert jobs == 3 and np.allclose(centred(later["residuals"] - columns["residuals"]), gained_s, atol=5e-9)


def test_unused_or_short_clock_files_and_mixed_ephemerides_are_warned_of(release, originals):
    other = shutil.copytree(originals[2], release / "other")
    edit(other / "p.par", "DE421", "DE440")
    (release.parent / "clockfiles/pks2gps.clk").write_text("# UTC(PKS) UTC(GPS)\n40000 -3e-4\n57000 4e-5\n")
    said = convert(release).stderr
    assert "past the end of the clock file pks2gps.clk" in said and "--ephem" in said, said
    said = command("convert", "release/other", "--out", "out", cwd=release.parent).stderr
    assert "own clock files are not used" in said, said


def test_noise_in_a_par_file_gives_the_dense_statistics_and_gives_way(originals, clocks):
    folder, span_s = originals[1], 7 * YEAR
    pulsar = from_tim.read(folder / "p.par", folder / "p.tim", clock_files=clocks)
    times, freqs, is_a = pulsar.toas, pulsar.freqs[:, None], np.array(pulsar.backend_flags) == "A"

    def waves(count, *law):
        return dense.waves(times, dense.harmonics(count, np.ptp(times)), *law)

    red, dm, band = waves(12, -13.2, 3.1), waves(20, -11.4, 2), waves(7, -13, 2)
    root = np.hstack([red, dm * 12**0.5 * np.pi / (2.41e-4 * freqs**2), band * (freqs < 900)])
    for efac, noise in [(1.3, []), (2.0, {f"{pulsar.name}_A_efac": 2.0})]:
        variances = np.where(is_a, (efac * 5e-7) ** 2 + 10**-12.4, 0.8**2 * (5e-7**2 + 4e-7**2))
        got = ptamodes.pulsar_statistics(folder, span_s, noise=noise, frequencies=5, clock_files=clocks)
        expected = dense.statistics([pulsar], [dense.Noise(variances, root, 0)], 5, span_s)
        dense.assert_same((got.information, got.projection), expected)


def test_solar_wind_is_tempo2s(originals, clocks, tmp_path):
    """The wind as a key takes out of the residuals what it does as a line of the par file."""
    calm, span_s = originals[2], 7 * YEAR
    windy = shutil.copytree(calm, tmp_path / "windy")
    edit(windy / "p.par", "NE_SW 0", "NE_SW 8")
    bare, theirs, ours = (
        ptamodes.pulsar_statistics(folder, span_s, noise=noise, clock_files=clocks).projection
        for folder, noise in [(calm, []), (windy, []), (calm, {f"{par_tim.name(2)}_n_earth": 8})]
    )
    print(f"the wind's effect differs by {abs(ours - theirs).max() / abs(theirs - bare).max():.1e}")
    np.testing.assert_allclose(ours, theirs, atol=0.01 * abs(theirs - bare).max(), rtol=0)


@contextmanager
def server(store, *flags):
    line = [sys.executable, "-m", "ptamodes", "serve", "--store", store, "--listen", "127.0.0.1:0", *flags]
    with subprocess.Popen(line, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield "http://" + next(said for said in process.stderr if "://127" in said).split("//")[1].strip()
        finally:
            process.kill()


def test_send_takes_par_and_tim_files_and_advises_noise_only_where_it_is_lacking(originals, clocks, tmp_path):
    advice, inputs = "serve --noise", [originals[1], "--clock-files", clocks]
    assert command("convert", *inputs, "--out", tmp_path / "made").returncode == 0
    for store, flags in [("bare.db", []), ("given.db", ["--noise", tmp_path / "made"])]:
        with server(tmp_path / store, *flags) as url:
            first, again = (
                command("send", *own, "--to", url, "--json") for own in (inputs, [tmp_path / "made"])
            )
        assert json.loads(first.stdout)["accepted"] == json.loads(again.stdout)["duplicates"] == par_tim.COUNT
        assert [advice in outcome.stderr for outcome in (first, again)] == [not flags] * 2
