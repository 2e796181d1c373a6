"""From par and tim files through the real PINT.

The TOAs are barycentric and the ephemeris is Astropy's own, so that no clock file or ephemeris is fetched.
"""

import subprocess
import sys
from decimal import Decimal

import numpy as np
import ptamodes
import pytest
from arrays import command
from ptamodes import from_tim
from pyarrow import feather

pytest.importorskip("pint.models")

PAR = """\
PSR J1909-3744
RAJ 19:09:47.43
DECJ -37:44:14.5
F0 300 1
F1 0 1
DM 0
PEPOCH 55000
TZRMJD 55000
TZRSITE @
TZRFRQ 1400
UNITS TDB
CLOCK TT(TAI)
EPHEM builtin
"""
DAYS = 55000 + 20 * np.arange(1, 61)


def write(folder, delays_s, par=PAR, numbered=False):
    """A whole number of days is a whole number of turns, so each TOA's delay is its residual."""
    rows = [
        f"obs{day} 1400 {Decimal(int(day)) + Decimal(delay) / 86400:.18f} 0.5 @ -fe L -be {backend}"
        + numbered * f" -pn {(day - 55000) * 86400 * 300}"
        for day, delay, backend in zip(DAYS, delays_s, "AB" * 30, strict=True)
    ]
    (folder / "p.par").write_text(par)
    (folder / "p.tim").write_text("\n".join(["FORMAT 1", *rows, ""]))
    return folder / "p.par", folder / "p.tim"


def convert(folder, delays_s, *flags):
    write(folder, delays_s)
    line = [sys.executable, "-m", "ptamodes.from_tim", "p.par", "p.tim", "--out", "p.feather", *flags]
    return subprocess.run(line, cwd=folder, capture_output=True, text=True, check=False)


def test_residuals_are_the_delays_and_replay_reads_them(tmp_path):
    delays_s = 2e-6 * np.sin(DAYS / 90)
    outcome = convert(tmp_path, delays_s)
    assert outcome.returncode == 0, outcome.stderr
    table = feather.read_table(tmp_path / "p.feather")
    np.testing.assert_allclose(table["residuals"], delays_s - delays_s.mean(), atol=1e-9)
    np.testing.assert_allclose(table["toas"], DAYS * 86400.0, atol=1e-4, rtol=0)
    np.testing.assert_allclose(table["toaerrs"], 5e-7)
    assert set(table["backend_flags"].to_pylist()) == {"L_A", "L_B"}
    assert sum(name.startswith("Mmat_") for name in table.column_names) == 3
    assert command("replay", "p.feather", "--out", "run", cwd=tmp_path).returncode == 0
    assert '"pulsar":"J1909-3744"' in (tmp_path / "run/records.jsonl").read_text()


def test_fit_takes_out_a_quadratic(tmp_path):
    outcome = convert(tmp_path, 2e-5 * ((DAYS - 55000) / 1200) ** 2, "--fit")
    assert outcome.returncode == 0, outcome.stderr
    np.testing.assert_allclose(feather.read_table(tmp_path / "p.feather")["residuals"], 0, atol=2e-9)


def test_model_that_does_not_predict_its_toas_is_refused(tmp_path):
    outcome = convert(tmp_path, np.random.default_rng(1).uniform(0, 1, len(DAYS)))
    assert outcome.returncode == 1
    assert "does not predict" in outcome.stderr
    assert not (tmp_path / "p.feather").exists()


@pytest.mark.filterwarnings("ignore:.*by the count of its pulses")
@pytest.mark.parametrize("track", [-2, 30])
def test_track_follows_residuals_past_half_a_turn(tmp_path, track):
    delays_s = 3 / 300 * ((DAYS - 55000) / 1200) ** 3
    pulsar = from_tim.read(*write(tmp_path, delays_s, f"{PAR}TRACK {track}\n", numbered=track < 0))
    np.testing.assert_allclose(pulsar.residuals, delays_s - delays_s.mean(), atol=1e-9)


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("TRACK -2", "no -pn flags"),
        ("TRACK -1", "gradient"),
        ("EPHVER 3", "EPHVER 3"),
        ("EPHVER 5\nCLK UTC(NIST)", r"UTC\(NIST\)"),
        ("EPHVER 5\nGWM_AMP 1e-14", "GWM_AMP"),
    ],
)
def test_what_pint_cannot_do_as_tempo2_does_is_refused(tmp_path, lines, cause, without_tempo2):
    with pytest.raises(ptamodes.Error, match=cause):
        from_tim.read(*write(tmp_path, np.zeros(len(DAYS)), f"{PAR}{lines}\n"))
