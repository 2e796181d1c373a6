"""One pulsar's job, and its outcome, as the files that pass between the command and a timing program."""

from __future__ import annotations

import json
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Refusal(Exception):
    """A fault in the input, and its remedy."""


@dataclass
class Job:
    """Its files are written into `folder`."""

    folder: str
    par: str
    tim: str
    rows: int
    """The most TOAs that there can be."""
    sites: list[str]
    ephem: str | None
    clock_files: str | None
    fit: bool
    as_tempo2: bool
    """Whether PINT is to read the par file as tempo2 would."""


@dataclass
class Timed:
    """Each array has a row for each TOA, under enterprise's names and in its units."""

    name: str
    pos: Sequence[float]
    spin_hz: float
    numbered: bool
    """Whether the pulses were counted, so that a residual may pass half a turn."""
    ephemeris: str
    clock: str
    fitpars: list[str]
    setpars: list[str]
    arrays: dict[str, NDArray[Any]]
    telescope: Sequence[str]
    flags: Mapping[str, Sequence[str]]
    warnings: list[str] = field(default_factory=list)

    def keep(self, rows: NDArray[Any]) -> None:
        self.arrays = {key: np.asarray(values, dtype=np.float64)[rows] for key, values in self.arrays.items()}
        self.telescope = np.asarray(self.telescope)[rows].tolist()
        self.flags = {key: np.asarray(values)[rows].tolist() for key, values in self.flags.items()}

    def save(self, folder: Path) -> None:
        # enterprise finds the TOAs that share an ECORR among neighbouring rows.
        self.keep(np.argsort(np.asarray(self.arrays["toas"], dtype=np.float64), kind="stable"))
        names = []
        with (folder / "numbers").open("wb") as out:
            for key, values in self.arrays.items():
                for index in np.ndindex(values.shape[1:]):
                    names.append("_".join(map(str, (key, *index))))
                    out.write(values[(slice(None), *index)].astype("<f8").tobytes())
        described = {key: value for key, value in vars(self).items() if key != "arrays"}
        (folder / "timed.json").write_text(json.dumps({**described, "columns": names}))


def run(folder: str, time: Callable[[Job], Timed]) -> None:
    """Does the job in `folder`, and leaves its outcome there."""
    try:
        time(Job(folder=folder, **json.loads(Path(folder, "job.json").read_text("utf-8")))).save(Path(folder))
    except Refusal as refusal:
        Path(folder, "refusal.json").write_text(json.dumps(refusal.args))
    # Timing programs refuse files with exceptions of many kinds, and the message is what the user needs.
    except Exception as error:
        Path(folder, "refusal.json").write_text(json.dumps([str(error) or type(error).__name__, None]))
    sys.stdout.flush()
