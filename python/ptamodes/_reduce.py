"""Modes for samplers."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from . import _native
from ._bridge import from_enterprise
from ._enterprise import is_pta
from ._errors import refusal
from ._inputs import Noise, Paths, listed, request
from ._native import Modes, PulsarStatistics


def reduce(
    inputs: Any = (),
    *,
    noise: Noise = (),
    pulsars: Paths = (),
    null: str = "dipole",
    lmax: int | str = 2,
    frequencies: int = 14,
    null_frequencies: int = 30,
    null_scale_us: float = 100.0,
    span_s: float | None = None,
    **reading: Any,
) -> Modes:
    """The clean modes of an array, as `ptamodes reduce` gives them.

    `inputs` is one or a list of paths, tables of events and pulsar objects; or a list of `PulsarStatistics`;
    or an enterprise `PTA`. `noise` is one or a list of paths and dictionaries, of which later ones override
    earlier ones. `span_s` replaces the array's own span as T. The other keywords are the command's flags.
    """
    flags = (null, str(lmax), frequencies, null_frequencies, null_scale_us)
    if is_pta(inputs):
        if checked(reading):
            message = (
                f"a PTA already holds its TOAs and its conventions, so {', '.join(reading)} cannot apply"
            )
            raise refusal(message, "build the PTA as you want it")
        pairs = frequencies if null == "none" else max(frequencies, null_frequencies)
        each = from_enterprise(inputs, noise, frequencies=pairs, span_s=span_s, pulsars=pulsars)
        return _native.combine(each, flags)
    items = listed(inputs)
    ready = [item for item in items if isinstance(item, PulsarStatistics)]
    if not ready:
        return _native.reduce(request(items, pulsars, noise, checked(reading)), flags, span_s)
    if len(ready) < len(items) or listed(noise) or listed(pulsars) or reading or span_s is not None:
        raise refusal(
            "statistics already hold their TOAs, noise, position and span",
            "give those to `pulsar_statistics`, and give `reduce` statistics alone",
        )
    return _native.combine(ready, flags)


def pulsar_statistics(
    inputs: Any,
    span_s: float,
    *,
    noise: Noise = (),
    pulsars: Paths = (),
    frequencies: int = 30,
    **reading: Any,
) -> PulsarStatistics:
    """The costly part of `reduce` for one pulsar, which can run on another machine.

    `span_s` is the whole array's, and the same for every pulsar. `frequencies` is at least the
    `null_frequencies` that `reduce` will be given.
    """
    found = _native.statistics(request(inputs, pulsars, noise, checked(reading)), span_s, frequencies)
    if len(found) != 1:
        raise refusal(f"the input holds {len(found)} pulsars", "give one, or choose it with `only`")
    return found[0]


def span_s(inputs: Any = (), *, pulsars: Paths = (), **reading: Any) -> float:
    """T: the seconds from the array's first TOA to its last."""
    return _native.span_s(request(inputs, pulsars, (), {**checked(reading), "weights": "toa"}))


def checked(reading: Mapping[str, Any]) -> Mapping[str, Any]:
    for key in reading:
        if key not in _native.archive_options():
            raise TypeError(f"unexpected keyword argument {key!r}")
    return reading
