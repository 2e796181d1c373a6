"""Par and tim files as tempo2 reads them, put so that PINT reads them alike.

Only files whose every feature is on the command's list of those that a test has compared come here.
The sources are tempo2's initialise.C, readParfile.C, preProcessSimple.C, readTimfile.C, tropo.C,
ELL1model.C and formResiduals.C.
"""

from __future__ import annotations

import copy
import io
import math
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from .job import Refusal

# What tempo2 takes where a par file is silent, and PINT does not.
DEFAULTS = {
    "UNITS": "TCB",
    "EPHEM": "DE405",
    "CLOCK": "TT(TAI)",
    "NE_SW": "4",
    "PLANET_SHAPIRO": "Y",
    "CORRECT_TROPOSPHERE": "Y",
    "ECL": "IERS2003",
}
ALIASES = {"CLK": "CLOCK", "PSRJ": "PSR", "PSRB": "PSR"}
# Of dry air at sea level's pressure (Davis et al. 1985), which tempo2 assumes at every height.
ZENITH_DELAY_S = 0.02268 * 101.325 / 299_792_458
# TDB less TCB on 1 January 1977 (IAU 2006, resolution B3).
TDB_OFFSET_S = -6.55e-5
# TOAs that a model does not follow differ by an even spread over a turn, whose rms is 0.29 turns.
LOST_STEP_TURNS = 0.25


class Par:
    """A par file's lines, each as its words, with the key in capitals."""

    def __init__(self, path: str) -> None:
        rows = (line.split() for line in Path(path).read_text("utf-8-sig", "replace").splitlines())
        self.lines = [
            [row[0].upper(), *row[1:]] for row in rows if row and row[0] != "C" and row[0][0] != "#"
        ]

    def words(self, key: str) -> list[str] | None:
        """What follows `key`, on the last line that has it."""
        return next((line[1:] for line in reversed(self.lines) if ALIASES.get(line[0], line[0]) == key), None)

    def value(self, key: str) -> str | None:
        words = self.words(key)
        return words[0].upper() if words else None

    def model(self, as_tempo2: bool) -> Any:
        """PINT's timing model, in TDB."""
        from pint.models import get_model

        options: dict[str, Any] = {"allow_T2": True, "allow_tcb": True}
        if not as_tempo2:
            return get_model(io.StringIO(_text(self.lines)), **options)
        with warnings.catch_warnings():
            # Of keys that change no residual.
            warnings.filterwarnings("ignore", "Unrecognized parfile line")
            model = get_model(io.StringIO(_text(self._for_pint())), **options)
        # PINT converts these to TDB, but both programs compare them with the observatory's own times.
        for key, *words in self.lines:
            if re.fullmatch(r"DMXR[12]_\d+", key) and key in model:
                model[key].value = _number(words[0])
        # PINT's conversion leaves out TDB's offset, which moves a tight orbit by 100 ns.
        for key in ("T0", "TASC"):
            if self.value("UNITS") != "TDB" and self.words(key) and key in model:
                model[key].value += TDB_OFFSET_S / 86400
        return model

    def _for_pint(self) -> list[list[str]]:
        settings = {key: value for key, value in DEFAULTS.items() if self.words(key) is None}
        if self.words("ELONG") is None:
            settings.pop("ECL", None)
        if self.words("DM1") and not self.words("DMEPOCH"):
            settings["DMEPOCH"] = self.value("PEPOCH") or ""
        settings["UNITS"] = "TDB" if self.value("UNITS") == "TDB" else "TCB"
        settings["PSR"] = (self.words("PSR") or [""])[0]
        # PINT follows pulse numbers wherever it finds them, and tempo2 only under TRACK -2.
        settings["TRACK"] = f"{_number(self.value('TRACK') or '0'):g}"
        replaced = {*settings, "EPHVER", "DM_SERIES"}
        kept = [self._line(line) for line in self.lines if ALIASES.get(line[0], line[0]) not in replaced]
        return kept + [list(setting) for setting in settings.items()]

    def _line(self, line: list[str]) -> list[str]:
        key, *words = line
        if self.value("DM_SERIES") == "POLY" and re.fullmatch(r"DM\d", key):
            return [key, repr(_number(words[0]) * math.factorial(int(key[2]))), *words[1:]]
        # tempo2 fits a jump that has no value.
        if key == "JUMP" and words and len(words) == (3 if words[0].upper() in ("MJD", "FREQ") else 2):
            return [*line, "0", "1"]
        return line

    def inside(self, toas: Any) -> Any:
        """The TOAs that tempo2 fits: a flag on START or FINISH makes it a limit."""
        days, inside = toas.get_mjds().value, np.ones(len(toas), dtype=bool)
        for key, sign in (("START", 1), ("FINISH", -1)):
            words = self.words(key) or []
            if words[1:2] in (["1"], ["2"]):
                # Here the days have their clock corrections, and are rounded to a microsecond.
                inside &= sign * (days - _number(words[0])) > -1e-7
        return inside


def _text(lines: list[list[str]]) -> str:
    return "".join(" ".join(line) + "\n" for line in lines)


def _number(text: str) -> float:
    return float(text.upper().replace("D", "E"))


def apply_flags(model: Any, toas: Any) -> None:
    """Acts on the flags of a tim file that tempo2 obeys and PINT only keeps."""
    from astropy import units
    from astropy.time import TimeDelta

    def values(flag: str) -> Any:
        return np.array([_number(flags.get(flag, "0")) for flags in toas.get_flags()])

    for flag in ("dm", "dmo"):
        if any(flag in flags for flags in toas.get_flags()):
            raise Refusal(
                f"the tim file has the flag -{flag}, which sets a TOA's DM in tempo2 but not in PINT",
                "make the residuals with tempo2, or put those values in the par file as DMX",
            )
    shifts_s = values("addsat")
    if model.CLOCK.value == "UNCORR":
        # To tempo2 that makes the observatory's clock UTC itself.
        shifts_s -= values("clkcorr") - values("to")
    if shifts_s.any():
        toas.adjust_TOAs(TimeDelta(shifts_s * units.s))
    toas.table["delta_pulse_number"] += values("radd") * float(model.F0.value)
    if "pulse_number" in toas.table.colnames:
        toas.table["pulse_number"] += np.cumsum(values("pnadd"))


def apply_troposphere(model: Any, toas: Any) -> None:
    """Puts tempo2's tropospheric delay in place of PINT's.

    Both use Niell's mapping function, but only tempo2 carries it below the horizon, where it has poles. TOAs
    that tempo2 simulated at any hour hold those delays, which reach tens of microseconds.
    """
    from astropy import units
    from astropy.time import Time
    from pint.observatory import get_observatory
    from pint.observatory.topo_obs import TopoObs

    if "CORRECT_TROPOSPHERE" not in model or not model.CORRECT_TROPOSPHERE.value:
        return
    model.CORRECT_TROPOSPHERE.value = False
    pulsar = model.coords_as_ICRS().represent_as("unitspherical").to_cartesian()
    for name, rows in toas.get_obs_groups():
        if not isinstance(observatory := get_observatory(name), TopoObs):
            continue
        site, times = observatory.earth_location_itrf(), Time(toas["mjd"][rows])
        longitude, latitude, height = site.to_geodetic("GRS80")
        above = site.from_geodetic(longitude, latitude, height + 1 * units.km, "GRS80")
        zenith = above.get_gcrs_posvel(times)[0] - site.get_gcrs_posvel(times)[0]
        elevation = np.arcsin(zenith.dot(pulsar) / zenith.norm())
        mapping = model.components["TroposphereDelay"].mapping_function(
            elevation, latitude, height, times.mjd
        )
        gravity = 1 - 0.00266 * np.cos(latitude.rad) - 2.8e-7 * height.to_value("m")
        delays_s = ZENITH_DELAY_S / gravity * np.asarray(mapping, dtype=float)
        toas.table["delta_pulse_number"][rows] -= delays_s * float(model.F0.value)


def apply_ell1(model: Any, toas: Any) -> None:
    """Puts tempo2's ELL1 delay, of first order in the eccentricity, in place of PINT's, of third.

    In a wide orbit they differ by some hundred nanoseconds, at harmonics that no parameter absorbs.
    """
    if (binary := model.components.get("BinaryELL1")) is None:
        return
    binary.update_binary_object(toas, model.delay(toas, "BinaryELL1", include_last=False))
    orbit = binary.binary_instance
    phase, size_s = orbit.Phi().to_value("rad"), orbit.a1().to_value("m") / 299_792_458
    eps1, eps2, rate = orbit.eps1().to_value(""), orbit.eps2().to_value(""), orbit.nhat().to_value("1/s")
    roemer_s = size_s * (np.sin(phase) + (eps2 * np.sin(2 * phase) - eps1 * np.cos(2 * phase)) / 2)
    speed, bend = rate * size_s * np.cos(phase), -(rate**2) * size_s * np.sin(phase)
    delays_s = roemer_s * (1 - speed + speed**2 + roemer_s * bend / 2) - orbit.delayI().to_value("s")
    toas.table["delta_pulse_number"] -= np.asarray(delays_s, dtype=float) * float(model.F0.value)


def tracked(model: Any, toas: Any) -> tuple[Any, Any]:
    """The model and TOAs, with the turns that a positive TRACK follows put as pulse numbers."""
    days = _number(model.TRACK.value or "0")
    if days == 0 or (days == -2 and "pulse_number" in toas.table.colnames):
        return model, toas
    if days < 0:
        fault = "the tim file has no -pn flags" if days == -2 else "PINT cannot track by gradient"
        raise Refusal(
            f"the par file has TRACK {days:g}, but {fault}",
            "give the TOAs pulse numbers with `tempo2 -output add_pulseNumber`, and write TRACK -2",
        )
    model, toas = copy.deepcopy(model), copy.deepcopy(toas)
    gaps = np.diff(np.asarray(toas.get_mjds().value, dtype=float))
    if np.any(gaps < -1):
        raise Refusal(f"TRACK {days:g} needs the TOAs in time order", "sort the tim file")
    phase = model.phase(toas, abs_phase=True)
    turns = np.asarray(phase.frac.value + toas.table["delta_pulse_number"], dtype=float)
    # Each TOA takes the turn nearest the first's, and then the one nearest the last's if that was lately.
    nearest = np.round(turns - turns[0])
    steps = np.diff(turns - nearest)
    slips = np.where(gaps < days, np.round(steps), 0)
    if np.sqrt(np.mean((steps - slips) ** 2)) > LOST_STEP_TURNS:
        raise Refusal(
            f"under TRACK {days:g} the residuals jump at random: the model does not predict its TOAs",
            "check that the par file is for this tim file",
        )
    toas.table["pulse_number"] = phase.int.value + nearest + np.append(0, np.cumsum(slips))
    model.TRACK.value = "-2"
    return model, toas
