"""Each pulsar's noise, sampled from its TOAs."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._errors import refusal
from ._inputs import Noise, Paths, StrPath, request
from ._posterior import as_arviz, columns
from ._reduce import checked
from ._statistics import Frame, Priors, Statistics, as_flags, opened

Floats = NDArray[np.float64]

_FORMAT_VERSION = 1
_FILES = (
    "fit.json",
    "noise.json",
    "parameters.csv",
    "terms.csv",
    "outliers.csv",
    "statistics.npz",
    "report.html",
)


class NoiseFit:
    """The files of `ptamodes noise`, in memory. Index it by a parameter's key for its chains × draws."""

    __module__ = "ptamodes"

    def __init__(self, files: Sequence[tuple[str, bytes]], lines: Sequence[tuple[str, str]] = ()) -> None:
        self._files, self._lines = dict(files), list(lines)
        self.summary: dict[str, Any] = json.loads(self._files["fit.json"])
        """`fit.json`."""

    @staticmethod
    def load(folder: StrPath) -> NoiseFit:
        """Reads the folder that `save` or `ptamodes noise` wrote."""
        root = Path(folder)
        try:
            summary = json.loads((root / "fit.json").read_bytes())
            if summary["format_version"] == _FORMAT_VERSION:
                names = [*_FILES, *(f"draws/{Path(one['file']).name}" for one in summary["pulsars"])]
                return NoiseFit([(name, (root / name).read_bytes()) for name in names])
        except (KeyError, TypeError, ValueError, OSError) as cause:
            raise refusal(
                f"{folder} is not a whole fit: {cause}", "give a folder that `noise` wrote"
            ) from None
        raise refusal(
            f"{folder} is of format version {summary['format_version']}", "install a newer ptamodes"
        )

    def save(self, folder: StrPath) -> None:
        """Writes the folder, report included, whole or not at all."""
        _native.save_noise(list(self._files.items()), folder)

    @property
    def pulsars(self) -> list[str]:
        return [one["pulsar"] for one in self.summary["pulsars"]]

    @property
    def converged(self) -> bool:
        """Whether every pulsar has."""
        return bool(self.summary["converged"])

    @property
    def warnings(self) -> list[str]:
        return list(self.summary["warnings"])

    @property
    def noise(self) -> dict[str, float]:
        """`noise.json`: the medians, for any `noise=` and for enterprise."""
        return dict(json.loads(self._files["noise.json"]))

    @property
    def statistics(self) -> Statistics:
        """What `sample` takes, to marginalise over this noise."""
        return opened(self._files["statistics.npz"], json.dumps({"inputs": self.summary["inputs"]}))

    @property
    def parameters(self) -> dict[str, NDArray[Any]]:
        """The columns of `parameters.csv`."""
        return columns(self._files, "parameters.csv")

    @property
    def terms(self) -> dict[str, NDArray[Any]]:
        """The columns of `terms.csv`."""
        return columns(self._files, "terms.csv")

    @property
    def outliers(self) -> dict[str, NDArray[Any]]:
        """The columns of `outliers.csv`."""
        return columns(self._files, "outliers.csv")

    def draws(self, pulsar: str | None = None) -> dict[str, Floats]:
        """One pulsar's parameters, and `log_likelihood`, as chains × draws. The only pulsar needs no name."""
        found = [one for one in self.summary["pulsars"] if pulsar in (None, one["pulsar"])]
        if len(found) != 1:
            raise refusal(f"{len(found)} pulsars are called {pulsar}", f"name one, as {self.pulsars[0]!r}")
        table = columns(self._files, found[0]["file"])
        return {name: values.reshape(found[0]["chains"], -1) for name, values in list(table.items())[2:]}

    def __getitem__(self, key: str) -> Floats:
        for one in self.summary["pulsars"]:
            if key in one["priors"]:
                return self.draws(one["pulsar"])[key]
        raise KeyError(key)

    def to_arviz(self, pulsar: str | None = None) -> Any:
        """One pulsar's draws as ArviZ holds them. Each pulsar has chains of its own length."""
        return as_arviz(self.draws(pulsar))

    def __repr__(self) -> str:
        return (
            f"<NoiseFit of {len(self.pulsars)} pulsars, {'converged' if self.converged else 'NOT converged'}>"
        )

    def __str__(self) -> str:
        """The command's summary."""
        return "\n".join(f"{label:<19}{text}" for label, text in self._lines) or repr(self)


def fit_noise(
    inputs: Any = (),
    *,
    out: StrPath | None = None,
    noise: Noise = (),
    pulsars: Paths = (),
    components: int | None = None,
    span_s: float | None = None,
    start_mjd: float | None = None,
    ess: int = 100,
    chains: int = 2,
    seed: int = 0,
    noise_draws: int = 64,
    clip_sigma: float | None = None,
    prior: Priors | None = None,
    time_limit_s: float | None = None,
    **reading: Any,
) -> NoiseFit:
    """Each pulsar's noise, as `ptamodes noise` gives it.

    `inputs` is what `reduce` takes, and the keywords are the command's flags. `prior` maps a key, or the end
    of several, to `(low, high)` or to one fixed value. After Ctrl-C the finished pulsars stay in the cache.
    """
    if out is not None:
        # A folder that cannot be made is better found before the run.
        os.makedirs(out, exist_ok=True)
    settings = (ess, chains, seed, noise_draws, clip_sigma, as_flags(prior), time_limit_s)
    frame = Frame(components, span_s, start_mjd, "always", *settings)
    fit = NoiseFit(*_native.fit_noise(request(inputs, pulsars, noise, checked(reading)), frame))
    if out is not None:
        fit.save(out)
    return fit


def noise_log_likelihood(
    inputs: Any,
    points: Sequence[Mapping[str, float]],
    *,
    noise: Noise = (),
    pulsars: Paths = (),
    components: int | None = None,
    span_s: float | None = None,
    **reading: Any,
) -> Floats:
    """The ln L that `fit_noise` samples, less a constant, of one pulsar at each of some points.

    It has the usual terms and those of `noise`. A dip that a fit would find must be among the latter.
    """
    asked = request(inputs, pulsars, noise, checked(reading))
    values = [{key: float(value) for key, value in point.items()} for point in points]
    return np.array(_native.noise_log_likelihood(asked, Frame(components, span_s), values))
