"""Clock and ephemeris errors added to EPTA's residuals, through its timing-model fits."""

import json

import numpy as np
import ptamodes
import pytest
from arrays import YEAR, clock, dipole, fitted
from pyarrow import feather

pytestmark = pytest.mark.filterwarnings("ignore::ptamodes.InputWarning")


def read(path):
    table = feather.read_table(path)
    about = json.loads(table.schema.metadata[b"json"])
    columns = {
        key: table[key].to_numpy() for key in ("toas", "residuals", "toaerrs", "freqs", "backend_flags")
    }
    design = np.column_stack([table[name] for name in table.column_names if name.startswith("Mmat_")])
    return ptamodes.Pulsar(
        about["name"], **columns, pos=about["pos"], Mmat=design, noisedict=about["noisedict"]
    )


def outcomes(pulsars):
    return ptamodes.reduce(pulsars), ptamodes.replay(pulsars), ptamodes.replay(pulsars, refit=True)


@pytest.fixture(scope="module")
def epta(shared):
    pulsars = [read(path) for path in sorted((shared / "data/epta-dr2").glob("*.feather"))]
    return {
        "released": outcomes(pulsars),
        "clock": outcomes([fitted(pulsar, clock(pulsar.toas)) for pulsar in pulsars]),
        "dipole": outcomes([fitted(pulsar, dipole(pulsar)) for pulsar in pulsars]),
    }


@pytest.mark.parametrize("error", ["clock", "dipole"])
def test_modes_move_by_a_fiftieth_of_their_error(epta, error):
    before, after = epta["released"][0], epta[error][0]
    moved = abs(after.data - before.data) / np.sqrt(np.diag(before.noise))
    print(f"{error}: d moves by {moved.max():.2g} σ at most, {np.linalg.norm(moved):.2g} σ in all")
    assert np.linalg.norm(moved) < 0.02


@pytest.mark.parametrize("error", ["clock", "dipole"])
def test_refit_leaves_a_hundredth_of_what_plain_cleaning_does(epta, error):
    def left(before, after):
        used = (before["pulsars"] >= 12) & (before["status"] == "ok")
        return np.linalg.norm([(after[f"mode_{k}_s"] - before[f"mode_{k}_s"])[used] for k in range(1, 6)])

    plain, refitted = (left(epta["released"][route], epta[error][route]) for route in (1, 2))
    print(f"{error}: --refit leaves {refitted / plain:.2%} of what plain cleaning does")
    assert refitted < 0.01 * plain


def test_refit_series_gains_the_clock_error(epta):
    before, after = epta["released"][2].refit, epta["clock"][2].refit
    times = before["mjd"] * 86400
    years = (times - times.mean()) / YEAR
    yearly = [np.sin(2 * np.pi * years), np.cos(2 * np.pi * years)]
    absorbed = np.column_stack([years**0, years, years**2, *yearly, *(years * wave for wave in yearly)])
    expected = clock(times) - absorbed @ np.linalg.lstsq(absorbed, clock(times), rcond=None)[0]
    miss = np.linalg.norm(after["clock_s"] - before["clock_s"] - expected) / np.linalg.norm(expected)
    print(f"the clock error comes back to {miss:.2%}")
    assert miss < 0.01
