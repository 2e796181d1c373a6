"""From a par file and a tim file to one pulsar's residuals and design matrix, through tempo2 or PINT."""

from __future__ import annotations

import argparse
import importlib.util
import json
import os
import sys
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from . import _native
from ._engines import job, with_pint
from ._errors import refusal
from ._inputs import STATES, Pulsar, StrPath, TimedPulsar

__all__ = ["from_pint", "read"]


def read(
    par: StrPath,
    tim: StrPath,
    *,
    ephem: str | None = None,
    fit: bool = False,
    timing_engine: str = "auto",
    clock_files: StrPath | None = None,
) -> Pulsar:
    """The residuals of `tim` against `par`. `ephem` replaces its ephemeris; `fit` refits it first.

    The other keywords are the flags of `ptamodes convert`.
    """
    return _pulsar(_convert(par, tim, fit, ephem=ephem, timing_engine=timing_engine, clock_files=clock_files))


def from_pint(model: Any, toas: Any) -> Pulsar:
    """The residuals of PINT's `TOAs` against its `TimingModel`, in time order, with their stated errors."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            with_pint.of_objects(model, toas).save(Path(folder))
        except job.Refusal as cause:
            raise refusal(*cause.args) from None
        return _pulsar(_native.from_engine(model.as_parfile(), folder))


def _convert(par: StrPath, tim: StrPath, fit: bool, **options: Any) -> bytes:
    """A Feather file. PINT runs in this process, so that it has whatever it has been told here."""
    pint = (lambda folder: job.run(folder, with_pint.time)) if importlib.util.find_spec("pint") else None
    return _native.convert_pair(par, tim, json.dumps(options, default=os.fspath), fit, pint)


def _pulsar(feather: bytes) -> Pulsar:
    columns, metadata = _native.arrow_columns(feather)
    described = json.loads(metadata)

    def stacked(key: str, shape: tuple[int, ...]) -> Any:
        each = [columns["_".join(map(str, (key, *index)))] for index in np.ndindex(shape)]
        return np.stack(each, axis=1).reshape(-1, *shape)

    keys = ("toas", "residuals", "toaerrs", "freqs", "stoas", "telescope")
    plain: dict[str, Any] = {key: np.asarray(columns[key]) for key in keys}
    shapes = STATES | {"Mmat": (len(described["fitpars"]),)}
    return TimedPulsar(
        **{key: described[key] for key in ("name", "pos", "fitpars", "setpars")},
        **plain,
        **{key: stacked(key, shape) for key, shape in shapes.items()},
        backend_flags=columns["backend_flags"],
        noisedict=described.get("noisedict"),
        flags={
            key.removeprefix("flags_"): values for key, values in columns.items() if key.startswith("flags_")
        },
    )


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
    parser.add_argument("--timing-engine", default="auto", metavar="NAME", help="auto, tempo2 or pint")
    parser.add_argument("--clock-files", metavar="DIR", help="a release's own clock files")
    options = vars(parser.parse_args(argv))
    par, tim, out, fit = (options.pop(key) for key in ("par", "tim", "out", "fit"))
    try:
        if any(os.path.exists(out) and os.path.samefile(out, path) for path in (par, tim)):
            raise refusal(f"{out} is one of the inputs", "give another --out")
        if importlib.util.find_spec("pint"):
            with_pint.quieten()
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: print(f"warning: {message}", file=sys.stderr)
            feather = _convert(par, tim, fit, **options)
        _native.write_bytes(feather, out)
    except (ValueError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    pulsar = _pulsar(feather)
    rows, columns = np.shape(np.asarray(pulsar.Mmat))
    rms_us = 1e6 * np.std(np.asarray(pulsar.residuals))
    summary = f"{pulsar.name}: {rows} TOAs of rms {rms_us:.3g} µs, and {columns} timing parameters"
    print(f"{summary}, written to {out}", file=sys.stderr)
    return 0


if __name__ == "__main__":
    sys.exit(main())
