"""Any noise model that enterprise can build, as each pulsar's S and z, without importing enterprise."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import _enterprise, _native
from ._errors import refusal
from ._inputs import Paths, Pulsar, request
from ._native import PulsarStatistics

Floats = NDArray[np.float64]

# A design column is a repeat if the others span it to this share of its length, as in the native module.
REPEAT_TOLERANCE = 1e-9


class Arrays(NamedTuple):
    """An array's statistics, on the sine-cosine pairs at k/T, whose time is MJD × 86400."""

    pulsars: list[str]
    positions: Floats
    """Equatorial unit vectors."""
    start_mjd: float
    span_s: float
    information: Floats
    projection: Floats


def from_enterprise(
    pta: Any, values: Any = (), *, frequencies: int = 30, span_s: float | None = None, pulsars: Paths = ()
) -> list[PulsarStatistics]:
    """Each pulsar's statistics under the noise model of an enterprise `PTA`, for `reduce`.

    `values` gives its parameters: one or a list of dictionaries and JSON files, or a vector in the order of
    `pta.param_names`. Common processes are left out, and need no values. `pulsars` overrules positions.
    """
    return _statistics(pta, values, frequencies, span_s, pulsars, without_red=False)


def arrays(
    pta: Any,
    values: Any = (),
    *,
    without_red: bool,
    frequencies: int = 30,
    span_s: float | None = None,
    pulsars: Paths = (),
) -> Arrays:
    """The same as plain arrays. `without_red` leaves the red noise on the pairs out of the noise too."""
    each = sorted(
        _statistics(pta, values, frequencies, span_s, pulsars, without_red), key=lambda one: one.name
    )
    return Arrays(
        pulsars=[one.name for one in each],
        positions=np.array([one.position for one in each]),
        start_mjd=min(float(np.min(_enterprise.pulsar(model).toas)) for model in pta.pulsarmodels) / 86400,
        span_s=each[0].span_s,
        information=np.array([one.information for one in each]),
        projection=np.array([one.projection for one in each]),
    )


def _statistics(
    pta: Any, values: Any, pairs: int, span_s: float | None, positions: Paths, without_red: bool
) -> list[PulsarStatistics]:
    if not _enterprise.is_pta(pta):
        raise TypeError(f"a {type(pta).__name__} is not an enterprise PTA")
    if not 1 <= pairs <= 1000:
        raise refusal(f"frequencies is {pairs}, which is out of range", "give from 1 to 1000")
    members = [_enterprise.pulsar(model) for model in pta.pulsarmodels]
    if span_s is None:
        span_s = float(np.ptp(np.concatenate([pulsar.toas for pulsar in members])))
    if not 0 < span_s < np.inf:
        raise refusal(f"span_s is {span_s}", "give the whole array's span, in seconds")
    below_hz = (pairs + 0.5) / span_s if without_red else None
    measured = []
    for pulsar, noise in zip(members, _enterprise.noises(pta, values, below_hz, span_s), strict=True):
        phases = 2 * np.pi * np.outer(pulsar.toas / span_s % 1, np.arange(1, pairs + 1))
        waves = np.stack([np.sin(phases), np.cos(phases)], axis=2).reshape(len(phases), -1)
        measured.append((str(pulsar.name), *_rows(pulsar, noise, waves)))
    # Names and positions are read as those of any other input are.
    bare = [Pulsar(str(one.name), one.toas, one.residuals, one.toaerrs, one.pos) for one in members]
    return _native.from_rows(request(bare, positions, (), {"weights": "toa"}), measured, span_s)


def _rows(pulsar: Any, noise: _enterprise.Noise, waves: Floats) -> tuple[Floats, int]:
    """[F | r] as a few rows of unit noise, with the timing model and every process marginalised.

    Also how many TOAs the timing model leaves free.
    """
    errors = np.asarray(pulsar.toaerrs, dtype=np.float64)[:, None]
    design = _spanning(noise.design / errors)
    columns = np.column_stack([design, np.column_stack([noise.processes, waves, noise.residuals]) / errors])
    if not np.isfinite(columns).all():
        raise refusal(f"the noise model of {pulsar.name} is not finite", "check its parameters' values")
    # enterprise gives only products through N⁻¹. Those of orthonormal columns lose no digits.
    orthonormal, triangle = np.linalg.qr(columns)
    orthonormal *= errors
    try:
        whitened = np.linalg.cholesky(noise.white.solve(orthonormal, left_array=orthonormal)).T @ triangle
    except np.linalg.LinAlgError:
        whitened = np.array(np.nan)
    if not np.isfinite(whitened).all():
        message = f"the white noise of {pulsar.name} is not positive"
        raise refusal(message, "check its values, and that its selections cover every TOA")
    fitted, count = design.shape[1], noise.processes.shape[1]
    priors = np.eye(count, columns.shape[1], fitted)
    rows = np.asarray(np.linalg.qr(np.vstack([whitened, priors]), mode="r"))
    return rows[fitted + count :, fitted + count :], len(errors) - fitted


def _spanning(design: Floats) -> Floats:
    """Orthonormal columns that span those of `design`, of which some may be zero or repeat others."""
    lengths = np.linalg.norm(design, axis=0)
    if not lengths.any():
        return design[:, :0]
    vectors, sizes, _ = np.linalg.svd(design[:, lengths > 0] / lengths[lengths > 0], full_matrices=False)
    return np.asarray(vectors[:, sizes > REPEAT_TOLERANCE])
