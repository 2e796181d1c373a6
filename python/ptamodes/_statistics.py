"""All that a posterior needs of an array."""

from __future__ import annotations

import io
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import _bridge, _enterprise, _native
from ._errors import refusal
from ._inputs import Noise, Paths, Request, StrPath, listed, request, source
from ._reduce import checked

Floats = NDArray[np.float64]
Priors = Mapping[str, float | Sequence[float | str]]

_YEAR_S = 365.25 * 86400
_DRAWS = ("draw_information", "draw_projection", "draw_log_weight")


class Frame(NamedTuple):
    """The frequencies of statistics, and how their noise is fitted."""

    components: int | None
    span_s: float | None
    start_mjd: float | None = None
    fit_noise: str = "auto"
    ess: int = 100
    chains: int = 2
    seed: int = 0
    noise_draws: int = 64
    clip_sigma: float | None = None
    priors: Sequence[str] = ()
    time_limit_s: float | None = None


_FRAME_KEYWORDS = {
    **{
        key: key
        for key in ("components", "span_s", "start_mjd", "fit_noise", "seed", "noise_draws", "clip_sigma")
    },
    "noise_ess": "ess",
    "noise_prior": "priors",
    "noise_time_limit_s": "time_limit_s",
}


def as_flags(priors: Priors | None) -> list[str]:
    """Each as `--prior` takes it."""
    return [f"{name}={','.join(map(str, np.atleast_1d(ends)))}" for name, ends in (priors or {}).items()]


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
    noise: Mapping[str, str] | None = None
    """By pulsar, where its noise came from: `fitted`, `given`, `errors`, or `fixed` if unknown."""
    draw_information: Floats | None = None
    """S under each draw of fitted noise: pulsars × draws × coefficients × coefficients.

    `sample` uses the draws in place of `information` and `projection`: change both, or set all three to None.
    """
    draw_projection: Floats | None = None
    draw_log_weight: Floats | None = None
    """Pulsars × draws, with −∞ for a draw that a pulsar does not have."""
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
        version = 1 if self.draw_log_weight is None else 2
        arrays: dict[str, Any] = {"format_version": version, "pulsars": np.array(self.pulsars, dtype=str)}
        plain = (
            "positions",
            "start_mjd",
            "span_s",
            "information",
            "projection",
            "end_mjd",
            "dm_units",
        )
        for name in plain + _DRAWS:
            if getattr(self, name) is not None:
                arrays[name] = getattr(self, name)
        if self.noise:
            arrays["noise"] = [self.noise.get(name, "fixed") for name in self.pulsars]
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
    inputs: Any = (),
    *,
    noise: Noise = (),
    pulsars: Paths = (),
    components: int | None = None,
    span_s: float | None = None,
    start_mjd: float | None = None,
    fit_noise: str = "auto",
    noise_ess: int = 100,
    noise_draws: int = 64,
    noise_prior: Priors | None = None,
    noise_time_limit_s: float | None = None,
    clip_sigma: float | None = None,
    seed: int = 0,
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
    fitting = {
        "fit_noise": fit_noise,
        "noise_ess": noise_ess,
        "noise_draws": noise_draws,
        "noise_prior": noise_prior,
    }
    fitting |= {"noise_time_limit_s": noise_time_limit_s, "clip_sigma": clip_sigma, "seed": seed}
    framing = {"components": components, "span_s": span_s, "start_mjd": start_mjd}
    return opened(
        *_native.gather(*asked_for(inputs, noise=noise, pulsars=pulsars, **framing, **fitting, **reading))
    )


def asked_for(inputs: Any, **flags: Any) -> tuple[Request, Frame]:
    """What `statistics` is given, as the native module takes it."""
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
    frame = {_FRAME_KEYWORDS[key]: flags.pop(key) for key in list(flags) if key in _FRAME_KEYWORDS}
    frame["priors"] = as_flags(frame.get("priors"))
    pulsars, noise = flags.pop("pulsars", ()), flags.pop("noise", ())
    return request([], pulsars, noise, checked(flags))._replace(events=sources), Frame(None, None)._replace(
        **frame
    )


def opened(archive: bytes, origin: str) -> Statistics:
    """Those in an archive that has been checked, with where they came from as JSON."""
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
            dict(zip(found["pulsars"].tolist(), found["noise"].tolist(), strict=True))
            if "noise" in found
            else None,
            *(found.get(name) for name in _DRAWS),
        )
    object.__setattr__(made, "_origin", origin)
    return made
