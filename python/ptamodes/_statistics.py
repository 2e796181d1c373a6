"""All that a posterior needs of an array."""

from __future__ import annotations

import io
import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _bridge, _enterprise, _native
from ._errors import refusal
from ._inputs import Noise, Paths, StrPath, listed, request, source
from ._reduce import checked

Floats = NDArray[np.float64]

_YEAR_S = 365.25 * 86400


@dataclass(frozen=True, eq=False, repr=False)
class Statistics:
    """Each pulsar's S = FᵀP⁻¹F and z = FᵀP⁻¹r, with its red noise left out of P.

    F holds the sine, and then the cosine, at each k/T, whose time is MJD × 86400.
    """

    __module__ = "ptamodes"

    pulsars: list[str]
    positions: Floats
    """Equatorial unit vectors."""
    start_mjd: float
    span_s: float
    information: Floats
    """S: pulsars × coefficients × coefficients."""
    projection: Floats
    """z: pulsars × coefficients."""
    end_mjd: float | None = None
    """The last TOA, where it is known."""
    dm_units: str | None = None
    warnings: tuple[str, ...] = ()
    """What their making warned of."""
    # `dataclasses.replace` resets this, so changed numbers never claim the files' checksums.
    _origin: str = field(default='{"inputs": []}', init=False)

    @property
    def frequencies_hz(self) -> Floats:
        return np.arange(1, np.shape(self.projection)[-1] // 2 + 1) / self.span_s

    @staticmethod
    def load(path: StrPath) -> Statistics:
        """Reads what `save` or `ptamodes statistics` wrote."""
        return statistics(os.fspath(path))

    def save(self, path: StrPath) -> None:
        """Writes the `.npz`, whole or not at all."""
        _native.save_statistics(self._archive(), path)

    def _archive(self) -> bytes:
        arrays: dict[str, Any] = {"format_version": 1, "pulsars": np.array(self.pulsars, dtype=str)}
        for name in ("positions", "start_mjd", "span_s", "information", "projection", "end_mjd", "dm_units"):
            if getattr(self, name) is not None:
                arrays[name] = getattr(self, name)
        if self.warnings:
            arrays["warnings"] = np.array(self.warnings, dtype=str)
        out = io.BytesIO()
        np.savez(out, **arrays)
        return out.getvalue()

    def __repr__(self) -> str:
        return (
            f"<Statistics of {len(self.pulsars)} pulsars at {len(self.frequencies_hz)} frequencies, "
            f"over {self.span_s / _YEAR_S:.1f} years from MJD {self.start_mjd:.0f}>"
        )


def statistics(
    inputs: Any,
    *,
    noise: Noise = (),
    pulsars: Paths = (),
    components: int | None = None,
    span_s: float | None = None,
    start_mjd: float | None = None,
    **reading: Any,
) -> Statistics:
    """The statistics of an array, as `ptamodes statistics` gives them.

    `inputs` is what `reduce` takes, `Statistics`, their files, or a list of any of these. It may also be an
    enterprise `PTA`, whose parameters' values are then given as `noise`. The other keywords are the command's
    flags.
    """
    if _enterprise.is_pta(inputs):
        pairs = 30 if components is None else components
        arrays = _bridge.arrays(
            inputs, noise, without_red=True, frequencies=pairs, span_s=span_s, pulsars=pulsars
        )
        inputs, noise, pulsars = Statistics(*arrays), (), ()
    items = listed(inputs)
    if any(isinstance(item, _native.PulsarStatistics | _native.Modes) for item in items):
        raise refusal(
            "these hold their red noise fixed, as `reduce` needs, so it cannot be sampled",
            "give `statistics` the residuals, or an enterprise PTA with its values as `noise`",
        )
    sources = [
        (f"<input {number}>", item._archive())
        if isinstance(item, Statistics)
        else source(item, f"input {number}")
        for number, item in enumerate(items, 1)
    ]
    asked = request([], pulsars, noise, checked(reading))._replace(events=sources)
    archive, origin = _native.gather(asked, components, span_s, start_mjd)
    with np.load(io.BytesIO(archive)) as found:
        made = Statistics(
            found["pulsars"].tolist(),
            found["positions"],
            float(found["start_mjd"]),
            float(found["span_s"]),
            found["information"],
            found["projection"],
            float(found["end_mjd"]) if "end_mjd" in found else None,
            str(found["dm_units"]) if "dm_units" in found else None,
            tuple(found["warnings"].tolist()) if "warnings" in found else (),
        )
    object.__setattr__(made, "_origin", origin)
    return made
