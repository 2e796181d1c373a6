"""Awkward input gives the right answer, or a message that names the cause."""

import re
from dataclasses import replace

import numpy as np
import ptamodes
import pytest
from arrays import EVENTS, array, command

SMALL = {"frequencies": 3, "null_frequencies": 5}


@pytest.fixture
def pulsars():
    return array(np.random.default_rng(1))


def test_too_few_pulsars_are_refused_and_lmax_all_needs_fewer(pulsars):
    with pytest.raises(ptamodes.Error, match=r"(?s)8 pulsars.*--lmax all needs only 5"):
        ptamodes.reduce(pulsars[:8], **SMALL)
    assert np.isfinite(ptamodes.reduce(pulsars[:5], lmax="all", **SMALL).likelihood()([-14.5, 4.0]))
    with pytest.raises(ptamodes.Error, match="4 pulsars are too few"):
        ptamodes.reduce(pulsars[:4], lmax="all", **SMALL)


def test_noise_that_matches_no_pulsar_is_refused(pulsars, tmp_path):
    (tmp_path / "other.json").write_text('{"J0000+0000_efac": 1.1}')
    with pytest.raises(ptamodes.Error, match="other.json"):
        ptamodes.reduce(pulsars, noise=tmp_path / "other.json", **SMALL)


def test_backend_left_out_of_the_noise_is_named(pulsars):
    pulsars[3].noisedict = {"P03_old_efac": 1.0}
    with pytest.raises(ptamodes.Error, match=r"(?s)(?=.*P03)(?=.*new)"):
        ptamodes.reduce(pulsars, **SMALL)


def test_missing_noise_and_design_are_not_assumed_in_silence(pulsars):
    pulsars[2].noisedict = pulsars[4].Mmat = None
    with pytest.warns(ptamodes.InputWarning) as caught:
        ptamodes.reduce(pulsars, **SMALL)
    said = "\n".join(str(warning.message) for warning in caught)
    assert "only noise, for: P02" in said
    assert re.search("quadratic in time stands for the timing model.*, for: P04", said)


def test_zero_repeated_and_rescaled_design_columns_change_nothing(pulsars):
    def spoiled(m):
        return np.column_stack([m * [1e-12, 1, 1e15, 1, 1, 1], 0 * m[:, 0], m[:, 2], 3 * m[:, 1] - m[:, 3]])

    with pytest.warns(ptamodes.InputWarning, match="zero or repeat"):
        modes = ptamodes.reduce([replace(p, Mmat=spoiled(p.Mmat)) for p in pulsars], **SMALL)
    np.testing.assert_allclose(modes.data, ptamodes.reduce(pulsars, **SMALL).data, atol=1e-7)


@pytest.mark.parametrize(
    ("field", "value", "expected"),
    [("residuals", np.nan, "residual"), ("toaerrs", 0.0, "error"), ("toas", 55000.0, "mjd|MJD|toas")],
)
def test_bad_value_names_its_pulsar_and_row(pulsars, field, value, expected):
    getattr(pulsars[1], field)[6] = value
    with pytest.raises(ptamodes.Error, match=expected) as caught:
        ptamodes.reduce(pulsars, **SMALL)
    assert (caught.value.file, caught.value.line) == ("<pulsar P01>", 7)


def test_exception_has_the_commands_message(tmp_path):
    path = tmp_path / "night.csv"
    path.write_text("pulsar,mjd,residual_s,error_s\nJ1909-3744,2459001.5,0,1e-6\n")
    with pytest.raises(ValueError, match="Julian") as caught:
        ptamodes.replay(path)
    assert command("replay", path).stderr == f"error: {caught.value}\n"
    with pytest.raises(OSError, match="check the path"):
        ptamodes.load(tmp_path / "absent.npz")
    with pytest.raises(ptamodes.Error, match="not an archive of modes"):
        ptamodes.load(path)


def test_unknown_settings_and_bad_points_are_refused(pulsars):
    with pytest.raises(ptamodes.Error, match="epoch_day"):
        ptamodes.replay(EVENTS, epoch_day=3)
    with pytest.raises(TypeError, match="epoch_days"):
        ptamodes.reduce(pulsars, epoch_days=3)
    likelihood = ptamodes.reduce(pulsars, **SMALL).likelihood()
    for point, expected in [([-14.0], "takes 2"), ([np.nan, 4.0], "log10_A is NaN"), ([], "takes 2")]:
        with pytest.raises(ptamodes.Error, match=expected):
            likelihood(point)
