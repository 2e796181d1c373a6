"""The series of epochs."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._errors import refusal
from ._inputs import Noise, Paths, listed, request, source
from ._native import AmplitudeLikelihood

Columns = dict[str, NDArray[Any]]
Record = dict[str, Any]


class Replay(dict[str, NDArray[Any]]):
    """The columns of `epochs.csv`, which `pandas.DataFrame` takes. A value that does not exist is NaN."""

    __module__ = "ptamodes"

    array: Columns
    """The columns of `array.csv`."""
    steps: Columns | None = None
    """The columns of `steps.csv`, unless `no_steps=True`."""
    outliers: Columns | None = None
    """The columns of `outliers.csv`, likewise."""
    refit: Columns | None
    """The columns of `refit.csv`, under `refit=True`."""
    records: list[Record] | None
    """The lines of `records.jsonl`, under `records=True`."""
    counts: dict[str, int]
    """What became of the events."""
    warnings: list[str]

    def __init__(self, parts: Mapping[str, Any]) -> None:
        super().__init__(parts["epochs"])
        self.array = parts["array"]
        self.steps = parts["steps"]
        self.outliers = parts["outliers"]
        self.refit = parts["refit"]
        self.records = None if parts["records"] is None else _records(parts["records"])
        self.counts = json.loads(parts["counts"])
        self.warnings = parts["warnings"]
        self._likelihoods: dict[str, AmplitudeLikelihood | None] = dict(
            zip(("paper", "hd"), parts["likelihoods"], strict=True)
        )

    def likelihood(self, signal: str = "paper") -> AmplitudeLikelihood:
        """ln L of the `ok` epochs, for log10 of the rms in seconds that a background gives each pulsar.

        "paper" is C = LᵀC_ℓL + C_N; "hd" adds the pulsar term and the higher degrees. Epochs count as
        independent, which those of a red signal are not: use `reduce` for a spectrum.
        """
        if signal not in self._likelihoods:
            raise refusal(f"signal is {signal}, which is unknown", "choose paper or hd")
        likelihood = self._likelihoods[signal]
        if likelihood is None:
            raise refusal("no epoch has the status `ok`", "raise --epoch-days, or add pulsars")
        return likelihood

    def __repr__(self) -> str:
        usable = np.count_nonzero(self["status"] == "ok")
        return f"<Replay of {len(self['status'])} epochs, {usable} of them ok, with {len(self)} columns>"


def replay(
    inputs: Any = (),
    *,
    noise: Noise = (),
    pulsars: Paths = (),
    refit: bool = False,
    null_frequencies: int = 30,
    null_scale_us: float = 100.0,
    records: bool = False,
    **settings: Any,
) -> Replay:
    """Runs archived residuals through the processor, as `ptamodes replay` does.

    `inputs` is one or a list of paths, tables of events and pulsar objects. `noise` is one or a list of paths
    and dictionaries. `settings` are the command's flags, such as `epoch_days=60` or `null="ecliptic"`.
    """
    nuisance = (null_frequencies, null_scale_us) if refit else None
    return Replay(_native.replay(request(inputs, pulsars, noise, settings), nuisance, records))


class Processor:
    """Takes events, and gives records as their epochs close. The keywords are those of `replay`.

    An epoch closes once every source is `lateness_days` past its end, and an event for it is then an error.
    With `gather=True` none closes before `finish`, so events may come in any order.
    """

    __module__ = "ptamodes"

    def __init__(
        self, *, noise: Noise = (), pulsars: Paths = (), gather: bool = False, **settings: Any
    ) -> None:
        self._state = _native.Processor(request((), pulsars, noise, settings), gather)

    def push(self, events: Any = (), /, **fields: Any) -> None:
        """Takes one event as keywords or a dictionary; or one or more tables, pulsar objects and files.

        After an error the events before the bad one have been taken, and the processor can go on.
        """
        for item in [*listed(events), *([fields] if fields else [])]:
            self._state.push(source(item, "events"))

    def drain(self) -> list[Record]:
        """The records that are ready, oldest first, as `records.jsonl` has them."""
        return _records(self._state.drain())

    def finish(self) -> list[Record]:
        """Closes every epoch, and gives the records not yet drained."""
        return _records(self._state.finish())

    @property
    def counts(self) -> dict[str, int]:
        """What became of the events so far."""
        return dict(json.loads(self._state.counts()))

    def __repr__(self) -> str:
        return f"<Processor: {', '.join(f'{count} {fate}' for fate, count in self.counts.items())}>"


def _records(lines: bytes) -> list[Record]:
    return [json.loads(line) for line in lines.splitlines()]
