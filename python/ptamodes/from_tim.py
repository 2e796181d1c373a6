"""From a par file and a tim file to one Feather file of residuals with their design matrix, through PINT."""

from __future__ import annotations

import argparse
import sys
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ._errors import InputWarning, refusal
from ._inputs import Pulsar, StrPath, write_feather

__all__ = ["from_pint", "read"]

# The flags that name a TOA's backend, best first. enterprise ranks them so, and noise files follow it.
BACKEND_FLAGS = ("group", "g", "sys", "i", "f")

# Residuals that a model does not predict are spread evenly over a turn, with an rms of 0.29 turns.
UNCONNECTED_TURNS = 0.2


def read(par: StrPath, tim: StrPath, *, ephem: str | None = None, fit: bool = False) -> Pulsar:
    """The residuals of `tim` against `par`. `ephem` replaces its ephemeris; `fit` refits it first."""
    try:
        from pint.fitter import Fitter
        from pint.models import get_model_and_toas
    except ImportError as cause:
        raise refusal("par and tim files need PINT", "pip install 'ptamodes[pint]'") from cause
    model, toas = get_model_and_toas(str(par), str(tim), ephem=ephem, allow_T2=True, allow_tcb=True)
    if fit:
        fitter = Fitter.auto(toas, model)
        fitter.fit_toas()
        model = fitter.model
    return from_pint(model, toas)


def from_pint(model: Any, toas: Any) -> Pulsar:
    """The residuals of PINT's `TOAs` against its `TimingModel`, with their stated errors."""
    from pint.residuals import Residuals

    name = model.PSR.value
    if not name:
        raise refusal("the par file does not name its pulsar", "add a line such as `PSR J1909-3744`")
    residuals = np.asarray(Residuals(toas, model).time_resids.to_value("s"), dtype=float)
    turns = float(np.std(residuals) * model.F0.value)
    if turns > UNCONNECTED_TURNS:
        raise refusal(
            f"the residuals of {name} have an rms of {turns:.2f} turns: the model does not predict its TOAs",
            "check that the par file is for this tim file, and for this ephemeris and these clock files",
        )
    if toas.wideband:
        _warn(f"the wideband DM measurements of {name} are left out, so free DMX bins absorb their TOAs")
    if getattr(model, "NoiseComponent_list", None):
        _warn(f"the noise values in the par file of {name} are not carried over: give them with --noise")
    position = model.coords_as_ICRS()
    ra, dec = position.ra.to_value("rad"), position.dec.to_value("rad")
    return Pulsar(
        name=name,
        toas=np.asarray(model.get_barycentric_toas(toas).to_value("day") * 86400, dtype=float),
        residuals=residuals,
        toaerrs=toas.get_errors().to_value("s"),
        pos=[np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)],
        Mmat=np.asarray(model.designmatrix(toas)[0], dtype=float),
        freqs=np.asarray(model.barycentric_radio_freq(toas).to_value("MHz"), dtype=float),
        backend_flags=[_backend(flags) for flags in toas.get_flags()],
    )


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
