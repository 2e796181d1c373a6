"""A spectrum of the user's own, as the sampler calls it."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._errors import refusal

Floats = NDArray[np.float64]
Spectrum = Callable[..., ArrayLike]
Adapted = tuple[list[str], Callable[[Floats, Sequence[float]], Floats]]


def adapted(spectrum: Spectrum, priors: Sequence[str]) -> Adapted:
    """Its parameters' names, and a function of the frequencies and their values.

    An argument with a default is a parameter only if it is among `priors`, which are named with their `gw_`.
    """
    help_ = "write it as f(frequencies_hz, log10_A, gamma), with a name for each parameter"
    try:
        arguments = list(inspect.signature(spectrum).parameters.values())
    except (TypeError, ValueError) as cause:
        raise refusal(f"the spectrum's arguments cannot be read: {cause}", help_) from None
    if not arguments or any(one.kind in (one.POSITIONAL_ONLY, one.VAR_POSITIONAL) for one in arguments[1:]):
        raise refusal("the spectrum does not take the frequencies and then named parameters", help_)
    names = [
        one.name
        for one in arguments[1:]
        if one.kind != one.VAR_KEYWORD and (one.default is one.empty or f"gw_{one.name}" in priors)
    ]

    def phi_s2(frequencies_hz: Floats, values: Sequence[float]) -> Floats:
        given: Any = spectrum(frequencies_hz, **dict(zip(names, values, strict=True)))
        if given is None or np.iscomplexobj(given):
            raise TypeError(f"it returned {'None' if given is None else 'complex numbers'}")
        return np.asarray(given, dtype=np.float64).ravel()

    return names, phi_s2
