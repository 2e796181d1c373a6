"""One pulsar through PINT."""

from __future__ import annotations

import contextlib
import json
import os
import time as clock
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import as_tempo2
from .job import Job, Refusal, Timed

PLANETS = ("mercury", "venus", "earth", "mars", "jupiter", "saturn", "uranus", "neptune", "pluto")
LIGHT_M_PER_S = 299_792_458
OVERRIDE = "PINT_CLOCK_OVERRIDE"
WEEK_S = 7 * 86400


def describe() -> None:
    """Prints the engine's version, and the folders whose files bear on every result."""
    import pint

    # PINT fetches its clock files anew each week.
    version = f"PINT {pint.__version__}"
    folders = [os.environ[OVERRIDE]] if OVERRIDE in os.environ else []
    print(json.dumps({"version": version, "folders": folders, "edition": int(clock.time() // WEEK_S)}))


def quieten() -> None:
    """PINT logs every step unless it is told otherwise."""
    import pint.logging

    pint.logging.setup(level="WARNING")


@contextlib.contextmanager
def _clock_files(job: Job) -> Iterator[None]:
    """Has PINT look in the release's folder first, and then wherever it did."""
    before = os.environ.get(OVERRIDE)
    if job.clock_files:
        (private := Path(job.folder, "clocks")).mkdir(exist_ok=True)
        folders = filter(None, [before, job.clock_files])
        found = (path for folder in folders for path in Path(folder).iterdir())
        for name, path in {path.name: path.resolve() for path in found}.items():
            (private / name).symlink_to(path)
        os.environ[OVERRIDE] = str(private)
    try:
        yield
    finally:
        os.environ.pop(OVERRIDE, None)
        os.environ.update({OVERRIDE: before} if before else {})


def time(job: Job) -> Timed:
    from pint.fitter import Fitter
    from pint.toa import get_TOAs

    par, said = as_tempo2.Par(job.par), []
    model = par.model(job.as_tempo2)
    if job.ephem:
        model.EPHEM.value = job.ephem
    with _clock_files(job), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        toas = get_TOAs(job.tim, model=model, planets=True)
    for message in sorted({str(warning.message) for warning in caught}):
        if "out of range in clock file" in message:
            remedy = "give a longer one with --clock-files"
            said.append(f"some TOAs are past the end of a clock file: {remedy} ({message})")
    as_tempo2.apply_flags(model, toas)
    if job.as_tempo2:
        inside = par.inside(toas)
        if not inside.all():
            said.append(
                f"{np.sum(~inside)} TOAs lie outside the par file's START and FINISH, and are left out"
            )
            toas = toas[inside]
        as_tempo2.apply_troposphere(model, toas)
        as_tempo2.apply_ell1(model, toas)
    if "AbsPhase" not in model.components:
        model.add_tzr_toa(toas)
    model, toas = as_tempo2.tracked(model, toas)
    if job.fit:
        fitter = Fitter.auto(toas, model)
        fitter.fit_toas()
        model = fitter.model
    timed = of_objects(model, toas)
    timed.warnings += said
    return timed


def of_objects(model: Any, toas: Any) -> Timed:
    """The residuals of PINT's `TOAs` against its `TimingModel`, with their stated errors."""
    from pint.residuals import Residuals

    if not model.PSR.value:
        raise Refusal("the par file does not name its pulsar", "add a line such as `PSR J1909-3744`")
    model, toas = as_tempo2.tracked(model, toas)
    timing, position = Residuals(toas, model), model.coords_as_ICRS()
    ra, dec = position.ra.to_value("rad"), position.dec.to_value("rad")
    days = model.get_barycentric_toas(toas).to_value("day")
    design, fitted, _ = model.designmatrix(toas)
    flags = toas.get_flags()
    return Timed(
        name=model.PSR.value,
        pos=[float(np.cos(dec) * np.cos(ra)), float(np.cos(dec) * np.sin(ra)), float(np.sin(dec))],
        spin_hz=float(model.F0.value),
        numbered=timing.track_mode == "use_pulse_numbers",
        ephemeris=str(toas.ephem),
        clock=str(model.CLOCK.value),
        fitpars=list(fitted),
        setpars=[key for key in model.params if key not in fitted],
        arrays={
            "toas": days * 86400,
            "stoas": toas.get_mjds().to_value("day") * 86400,
            "toaerrs": toas.get_errors().to_value("s"),
            "residuals": timing.time_resids.to_value("s"),
            "freqs": model.barycentric_radio_freq(toas).to_value("MHz"),
            "Mmat": design,
            "sunssb": _body(toas, "sun"),
            "pos_t": np.broadcast_to(model.ssb_to_psb_xyz_ICRS(days.astype(float)).value, (len(days), 3)),
            "planetssb": np.stack([_body(toas, planet) for planet in PLANETS], axis=1),
        },
        telescope=list(toas.get_obss()),
        flags={key: [row.get(key, "") for row in flags] for key in sorted(set().union(*flags))},
    )


def _body(toas: Any, name: str) -> NDArray[np.float64]:
    """Its barycentric place in light seconds, and then its velocity. What PINT does not have is NaN."""
    state = np.full((len(toas), 6), np.nan)
    if f"obs_{name}_pos" in toas.table.colnames:
        place = toas.table[f"obs_{name}_pos"].quantity + toas.table["ssb_obs_pos"].quantity
        state[:, :3] = place.to_value("m") / LIGHT_M_PER_S
    return state
