"""What `sample` gives."""

from __future__ import annotations

import csv
import json
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._errors import refusal
from ._inputs import StrPath

Floats = NDArray[np.float64]

_FORMAT_VERSION = 1
_FILES = ("summary.json", "draws.csv", "pairs.csv", "errors.csv", "report.html", "chain_1.txt", "pars.txt")
_WORDS = ("pulsar", "pulsar_a", "pulsar_b", "parameter", "term", "bound", "backend", "clipped")


def columns(table: bytes) -> dict[str, NDArray[Any]]:
    """Those of one of our CSV files, with NaN for an empty number."""
    each = zip(*csv.reader(table.decode().splitlines()), strict=True)
    # A name that a spreadsheet would run was written behind an apostrophe.
    return {
        name.removeprefix("'"): np.array(
            [cell.removeprefix("'") if name in _WORDS else float(cell or "nan") for cell in cells]
        )
        for name, *cells in each
    }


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
        paths = [Path(folder) / name for name in _FILES]
        try:
            posterior = Posterior([(path.name, path.read_bytes()) for path in paths if path.is_file()])
            version = posterior.summary["format_version"]
        except (KeyError, TypeError, ValueError):
            raise refusal(
                f"{folder} has no readable summary.json", "give a folder that `sample` wrote"
            ) from None
        if version != _FORMAT_VERSION:
            raise refusal(f"{folder} is of format version {version}", "install a newer ptamodes")
        return posterior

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
    def warnings(self) -> list[str]:
        return list(self.summary["warnings"])

    @cached_property
    def draws(self) -> dict[str, Floats]:
        """Each parameter, and `log_likelihood`, as chains × draws."""
        if "draws.csv" not in self._files:
            raise refusal("this result has no draws", "leave out `at`, and keep the folder's draws.csv")
        sampler, rows = self.summary["sampler"], self._files["draws.csv"].decode().splitlines()[1:]
        names = [*self.parameters, "log_likelihood"]
        try:
            table = np.loadtxt(rows, delimiter=",").reshape(
                sampler["chains"], sampler["draws"], 2 + len(names)
            )
        except ValueError as cause:
            raise refusal(f"draws.csv is not what summary.json describes: {cause}", "sample again") from None
        return {name: table[:, :, column] for column, name in enumerate(names, 2)}

    def __getitem__(self, name: str) -> Floats:
        return self.draws[name]

    @cached_property
    def pairs(self) -> dict[str, NDArray[Any]]:
        """The columns of `pairs.csv`."""
        return columns(self._files["pairs.csv"])

    @cached_property
    def errors(self) -> dict[str, NDArray[Any]]:
        """The columns of `errors.csv`: NaN for an error that is not modelled."""
        return columns(self._files["errors.csv"])

    def to_arviz(self) -> Any:
        """The draws as ArviZ holds them, with ln L among the `sample_stats`."""
        return as_arviz(self.draws)

    def __repr__(self) -> str:
        sampler, known = self.summary.get("sampler"), self.summary.get("parameters", {})
        parts = [f"{name} = {known[name]['q50']:.2f}" for name in ("gw_log10_A", "gw_gamma") if name in known]
        if self.summary["optimal_statistic"]["snr"] is not None:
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
