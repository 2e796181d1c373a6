"""What `sample` gives."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._errors import refusal
from ._inputs import StrPath

Floats = NDArray[np.float64]
Columns = dict[str, NDArray[Any]]


def columns(files: Mapping[str, bytes], name: str) -> Columns:
    """Those of one of our CSV files, with NaN for an empty number."""
    found = {key: np.asarray(cells) for key, cells in _native.columns(name, files[name]).items()}
    return found | {key: found[key].astype(str) == "true" for key in ("clipped", "trusted") if key in found}


def as_arviz(draws: dict[str, Floats]) -> Any:
    import arviz

    groups = {
        "posterior": {name: values for name, values in draws.items() if name != "log_likelihood"},
        "sample_stats": {"total_log_likelihood": draws["log_likelihood"]},
    }
    return arviz.from_dict(**groups) if arviz.__version__.startswith("0.") else arviz.from_dict(groups)


class Posterior:
    """The files of `ptamodes sample`, in memory. Index it by a parameter's name for its chains × draws."""

    __module__ = "ptamodes"

    def __init__(self, files: Sequence[tuple[str, bytes]], lines: Sequence[tuple[str, str]] = ()) -> None:
        self._files, self._lines = dict(files), list(lines)
        self.summary: dict[str, Any] = json.loads(self._files["summary.json"])
        """`summary.json`."""

    @staticmethod
    def load(folder: StrPath) -> Posterior:
        """Reads the folder that `save` or `ptamodes sample` wrote."""
        return Posterior(*_native.load_analysis(folder))

    def save(self, folder: StrPath) -> None:
        """Writes the folder, report included, whole or not at all."""
        _native.save_analysis(list(self._files.items()), folder)

    @property
    def parameters(self) -> list[str]:
        """The names of those that were sampled."""
        return list(self.summary.get("parameters", ()))

    @property
    def converged(self) -> bool:
        return bool(self.summary.get("converged"))

    @property
    def trusted(self) -> bool:
        """Whether the result may be used: the run has converged, and no warning forbids it."""
        return _native.is_trusted(self._files["summary.json"])

    @property
    def warnings(self) -> list[str]:
        return list(self.summary["warnings"])

    @cached_property
    def draws(self) -> dict[str, Floats]:
        """Each parameter, and `log_likelihood`, as chains × draws."""
        if "draws.csv" not in self._files:
            raise refusal("this result has no draws", "leave out `at`, and keep the folder's draws.csv")
        sampler, table = self.summary["sampler"], columns(self._files, "draws.csv")
        names, shape = [*self.parameters, "log_likelihood"], (sampler["chains"], sampler["draws"])
        if list(table)[2:] != names or len(table["draw"]) != shape[0] * shape[1]:
            raise refusal("draws.csv is not what summary.json describes", "sample again")
        return {name: table[name].reshape(shape) for name in names}

    def __getitem__(self, name: str) -> Floats:
        return self.draws[name]

    @cached_property
    def pairs(self) -> Columns:
        """The columns of `pairs.csv`."""
        return columns(self._files, "pairs.csv")

    @cached_property
    def errors(self) -> Columns:
        """The columns of `errors.csv`: NaN for an error that is not modelled."""
        return columns(self._files, "errors.csv")

    @cached_property
    def checks(self) -> dict[str, Columns]:
        """The columns of each table that `check` has added, by its name, such as `ladder`."""
        return {
            name: columns(self._files, f"{name}.csv")
            for name in self.summary.get("checks", {}).get("done", ())
        }

    def to_arviz(self) -> Any:
        """The draws as ArviZ holds them, with ln L among the `sample_stats`."""
        return as_arviz(self.draws)

    def __repr__(self) -> str:
        sampler, known = self.summary.get("sampler"), self.summary.get("parameters", {})
        known = known if self.converged else {}
        parts = [f"{name} = {known[name]['q50']:.2f}" for name in ("gw_log10_A", "gw_gamma") if name in known]
        if self.summary["optimal_statistic"]["snr"] is not None and (self.converged or not sampler):
            parts.append(f"S/N {self.summary['optimal_statistic']['snr']:.1f}")
        if sampler:
            state = "converged" if self.converged else "NOT converged"
            parts.append(f"{sampler['chains']} chains of {sampler['draws']} draws, {state}")
        else:
            parts.append(f"ln L = {self.summary['log_likelihood']:.3f} at one point")
        return f"<Posterior of {len(self.summary['pulsars'])} pulsars: {', '.join(parts)}>"

    def __str__(self) -> str:
        """The command's summary."""
        return "\n".join(f"{label:<19}{text}" for label, text in self._lines) or repr(self)
