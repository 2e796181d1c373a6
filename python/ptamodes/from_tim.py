"""From a par file and a tim file to one Feather file of residuals with their design matrix, through PINT."""

from __future__ import annotations

import argparse
import sys
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _tempo2
from ._errors import InputWarning, refusal
from ._inputs import Pulsar, StrPath, TimedPulsar, write_feather

__all__ = ["from_pint", "read"]

# The flags that name a TOA's backend, best first. enterprise ranks them so, and noise files follow it.
BACKEND_FLAGS = ("group", "g", "sys", "i", "f")

# Residuals that a model does not predict are spread evenly over a turn, with an rms of 0.29 turns.
UNCONNECTED_TURNS = 0.2
# Under this rms a model plainly predicts its TOAs, and past this span they have wrapped.
SETTLED_TURNS = 0.02
WRAPPED_TURNS = 0.9

PLANETS = ("mercury", "venus", "earth", "mars", "jupiter", "saturn", "uranus", "neptune", "pluto")
LIGHT_M_PER_S = 299_792_458


def read(par: StrPath, tim: StrPath, *, ephem: str | None = None, fit: bool = False) -> Pulsar:
    """The residuals of `tim` against `par`. `ephem` replaces its ephemeris; `fit` refits it first."""
    try:
        from pint.fitter import Fitter
    except ImportError as cause:
        raise refusal("par and tim files need PINT", "pip install 'ptamodes[pint]'") from cause
    parameters = _tempo2.Par(par)
    readings = parameters.readings()
    timed = [_timed(parameters, readings[0], tim, ephem)]
    # TDB and TCB drift apart by half a second a year, so only one of them predicts the TOAs.
    if len(readings) > 1 and _rms_turns(*timed[0]) > SETTLED_TURNS:
        timed.append(_timed(parameters, readings[1], tim, ephem))
    model, toas = min(timed, key=lambda pair: _rms_turns(*pair)) if len(timed) > 1 else timed[0]
    if len(readings) > 1:
        taken = "TDB, as in PINT" if model is timed[0][0] else "TCB, with tempo2's defaults"
        _warn(f"the par file has neither UNITS nor EPHVER: going by its residuals it is in {taken}")
    model, toas = _tempo2.tracked(model, toas)
    if fit:
        fitter = Fitter.auto(toas, model)
        fitter.fit_toas()
        model = fitter.model
    return from_pint(model, toas)


def _timed(
    par: _tempo2.Par, defaults: dict[str, str] | None, tim: StrPath, ephem: str | None
) -> tuple[Any, Any]:
    from pint.toa import get_TOAs

    model = par.model(defaults)
    if ephem:
        model.EPHEM.value = ephem
    toas = get_TOAs(str(tim), model=model, planets=True)
    _tempo2.apply_flags(model, toas)
    if defaults:
        toas = par.select(toas)
        _tempo2.apply_troposphere(model, toas)
        _tempo2.apply_ell1(model, toas)
    if "AbsPhase" not in model.components:
        model.add_tzr_toa(toas)
    return model, toas


def _rms_turns(model: Any, toas: Any) -> float:
    from pint.residuals import Residuals

    return float(np.std(Residuals(toas, model, track_mode="nearest").phase_resids.value))


def from_pint(model: Any, toas: Any) -> Pulsar:
    """The residuals of PINT's `TOAs` against its `TimingModel`, in time order, with their stated errors."""
    from pint.residuals import Residuals

    name = model.PSR.value
    if not name:
        raise refusal("the par file does not name its pulsar", "add a line such as `PSR J1909-3744`")
    model, toas = _tempo2.tracked(model, toas)
    timing = Residuals(toas, model)
    residuals = np.asarray(timing.time_resids.to_value("s"), dtype=float)
    _check_connection(name, residuals * float(model.F0.value), timing.track_mode == "use_pulse_numbers")
    if toas.wideband:
        _warn(f"the wideband DM measurements of {name} are left out, so free DMX bins absorb their TOAs")
    if getattr(model, "NoiseComponent_list", None):
        _warn(f"the noise values in the par file of {name} are not carried over: give them with --noise")
    position = model.coords_as_ICRS()
    ra, dec = position.ra.to_value("rad"), position.dec.to_value("rad")
    days = model.get_barycentric_toas(toas).to_value("day")
    design, fitted, _ = model.designmatrix(toas)
    # enterprise finds the TOAs that share an ECORR among neighbouring rows.
    times_s = np.asarray(days * 86400, dtype=np.float64)
    order = np.argsort(times_s, kind="stable")
    flags = [toas.get_flags()[row] for row in order]

    def column(values: Any) -> NDArray[np.float64]:
        return np.asarray(values, dtype=np.float64)[order]

    return TimedPulsar(
        name=name,
        toas=column(times_s),
        residuals=column(residuals),
        toaerrs=column(toas.get_errors().to_value("s")),
        pos=[np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)],
        Mmat=column(design),
        freqs=column(model.barycentric_radio_freq(toas).to_value("MHz")),
        backend_flags=[_backend(row) for row in flags],
        stoas=column(toas.get_mjds().to_value("day") * 86400),
        telescope=np.asarray(toas.get_obss())[order],
        flags={key: [row.get(key, "") for row in flags] for key in sorted(set().union(*flags))},
        sunssb=column(_body(toas, "sun")),
        planetssb=column(np.stack([_body(toas, planet) for planet in PLANETS], axis=1)),
        pos_t=column(np.broadcast_to(model.ssb_to_psb_xyz_ICRS(days.astype(float)).value, (len(days), 3))),
        fitpars=list(fitted),
        setpars=[key for key in model.params if key not in fitted],
    )


def _check_connection(name: str, turns: NDArray[np.float64], numbered: bool) -> None:
    rms = f"the residuals of {name} have an rms of {np.std(turns):.2f} turns"
    if np.std(turns) > UNCONNECTED_TURNS and not numbered:
        raise refusal(
            f"{rms}: the model does not predict its TOAs",
            "check that the par file is for this tim file, and for this ephemeris and these clock files",
        )
    if np.std(turns) > UNCONNECTED_TURNS:
        _warn(f"{rms}, by the count of its pulses: if the par file is for this tim file, --fit may help")
    elif np.ptp(turns) > WRAPPED_TURNS and not numbered:
        _warn(
            f"the residuals of {name} span a whole turn, so some may be a turn out: see TRACK in the manual"
        )


def _body(toas: Any, name: str) -> NDArray[np.float64]:
    """Its barycentric place in light seconds, and then its velocity. What PINT does not have is NaN."""
    state = np.full((len(toas), 6), np.nan)
    if f"obs_{name}_pos" in toas.table.colnames:
        place = toas.table[f"obs_{name}_pos"].quantity + toas.table["ssb_obs_pos"].quantity
        state[:, :3] = place.to_value("m") / LIGHT_M_PER_S
    return state


def _backend(flags: Mapping[str, str]) -> str:
    named = next((flags[flag] for flag in BACKEND_FLAGS if flags.get(flag)), None)
    return named or (f"{flags['fe']}_{flags['be']}" if flags.get("fe") and flags.get("be") else "")


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)


def main(argv: Sequence[str] | None = None) -> int:
    """Runs the command line, and gives its exit code."""
    parser = argparse.ArgumentParser(
        prog="python -m ptamodes.from_tim",
        description=__doc__,
        epilog="Example: python -m ptamodes.from_tim J1909.par J1909.tim --out release/J1909-3744.feather",
    )
    parser.add_argument("par", metavar="PAR", help="the timing model")
    parser.add_argument("tim", metavar="TIM", help="the times of arrival")
    parser.add_argument("-o", "--out", required=True, metavar="FILE.feather", help="the file to write")
    parser.add_argument("--ephem", metavar="NAME", help="an ephemeris in place of the par file's, as DE440")
    parser.add_argument("--fit", action="store_true", help="first fit the model's free parameters")
    args = parser.parse_args(argv)
    try:
        _quieten_pint()
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: print(f"warning: {message}", file=sys.stderr)
            pulsar = read(args.par, args.tim, ephem=args.ephem, fit=args.fit)
            write_feather(pulsar, args.out)
    # PINT refuses files with exceptions of many kinds, and its message is what the user needs.
    except Exception as error:
        print(f"error: {args.par} and {args.tim}: {error or type(error).__name__}", file=sys.stderr)
        return 1
    rows, columns = np.shape(np.asarray(pulsar.Mmat))
    rms_us = 1e6 * np.std(np.asarray(pulsar.residuals))
    summary = f"{pulsar.name}: {rows} TOAs of rms {rms_us:.3g} µs, and {columns} timing parameters"
    print(f"{summary}, written to {args.out}", file=sys.stderr)
    return 0


def _quieten_pint() -> None:
    """PINT logs every step unless it is told otherwise."""
    try:
        import pint.logging
    except ImportError:
        return
    pint.logging.setup(level="WARNING")


if __name__ == "__main__":
    sys.exit(main())
