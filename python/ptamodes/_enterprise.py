"""What the signals of an enterprise `PTA` say of each pulsar's noise."""

from __future__ import annotations

import contextlib
import json
import logging
import numbers
import os
import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._errors import FileError, InputWarning, refusal
from ._inputs import listed

Floats = NDArray[np.float64]

# enterprise stands a variance of 10⁴⁰ for a flat prior.
FLAT_VARIANCE = 1e30
# A red process on a span that differs from T only by rounding starts above this many cycles in T.
LOWEST_CYCLES = 0.99
RED_NAMES = re.compile(r"(red(_?noise)?|rn|spin_noise)(_gp|_hf)?|", re.IGNORECASE)
COMMON_NAMES = re.compile(r"(gwb?|cu?rn|common)(_.*)?", re.IGNORECASE)


class Noise(NamedTuple):
    """One pulsar's covariance, and its data."""

    white: Any
    """N, which has enterprise's `solve`."""
    design: Floats
    """The columns under a flat prior."""
    processes: Floats
    """The columns under priors of unit variance."""
    residuals: Floats
    """Less every deterministic signal."""
    slowest_left_out_hz: float
    """The lowest frequency of the red noise that is left out. Infinite if none is."""


def is_pta(item: Any) -> bool:
    return hasattr(item, "pulsarmodels") and hasattr(item, "get_lnlikelihood")


def pulsar(model: Any) -> Any:
    """The pulsar of a signal collection. Only the functions inside its signals keep it."""
    for signal in model.signals:
        for held in vars(signal).values():
            for function in held.values() if isinstance(held, dict) else [held]:
                if getattr(function, "_psr", None) is not None:
                    return function._psr
    raise refusal(f"the model of {model.psrname} has no white noise", "add enterprise's MeasurementNoise")


def noises(pta: Any, values: Any, red_below_hz: float | None, span_s: float) -> Iterator[Noise]:
    """Each pulsar's noise, without common processes, and without its red noise below `red_below_hz`."""
    given = _values(pta, values)
    common = {signal.signal_id: signal for model in pta.pulsarmodels for signal in _common(model, given)}
    if common:
        said = f"these common processes are left out of the pulsars' noise: {', '.join(sorted(common))}"
        background = next(iter(common.values()))
        if len(common) == 1 and (_is_achromatic(background, given) or "red" in background.signal_name):
            logging.getLogger("ptamodes").info(said)
        else:
            _warn(said)
    untimed, slow = [], []
    for model in pta.pulsarmodels:
        with _uncached(model.signals):
            noise = _noise(model, given, red_below_hz)
        untimed += [] if noise.design.size else [model.psrname]
        slow += [model.psrname] if noise.slowest_left_out_hz * span_s < LOWEST_CYCLES else []
        yield noise
    if slow:
        _warn(
            "red noise is sampled from 1/T up, so its modes below 1/T are dropped, and their power may pass "
            f"for a background; give span_s their longer span, for: {_some_of(slow)}"
        )
    if untimed:
        _warn(f"the PTA has no timing model, so none is fitted, for: {_some_of(untimed)}")


def _noise(model: Any, given: Mapping[str, Any], red_below_hz: float | None) -> Noise:
    common = _common(model, given)
    signals = [signal for signal in model.signals if signal not in common]
    red = [] if red_below_hz is None else _red(model.psrname, signals, given)
    residuals = np.array(pulsar(model).residuals, dtype=np.float64)
    whites, design, processes = [], [np.empty((len(residuals), 0))], [np.empty((len(residuals), 0))]
    slowest_hz = np.inf
    for signal in signals:
        kept = _frequencies_hz(signal) > red_below_hz if signal in red and red_below_hz else None
        if kept is not None:
            slowest_hz = _frequencies_hz(signal)[~kept].min(initial=slowest_hz)
        # With all of it left out, red noise needs no values.
        if kept is not None and not kept.any():
            continue
        _require_values(signal, given)
        if (white := signal.get_ndiag(given)) is not None:
            # MarginalizingTimingModel passes for white noise.
            design.append(white.Mmat) if hasattr(white, "Mmat") else whites.append(white)
        if (delay := signal.get_delay(given)) is not None:
            residuals -= delay
        if (basis := signal.get_basis(given)) is None:
            continue
        phi = np.array(signal.get_phi(given), dtype=np.float64)
        if phi.ndim == 2:
            phi, vectors = np.linalg.eigh(phi)
            basis, phi = basis @ vectors, np.maximum(phi, 0)
        elif kept is not None:
            basis, phi = basis[:, kept], phi[kept]
        if not np.all(phi >= 0):
            raise refusal(
                f"{signal.name} has a variance that is not positive", "check its parameters' values"
            )
        flat = phi > FLAT_VARIANCE
        design.append(basis[:, flat])
        processes.append(basis[:, ~flat] * np.sqrt(phi[~flat]))
    if not whites:
        raise refusal(f"the model of {model.psrname} has no white noise", "add enterprise's MeasurementNoise")
    return Noise(sum(whites), np.hstack(design), np.hstack(processes), residuals, slowest_hz)


def _common(model: Any, given: Mapping[str, Any]) -> list[Any]:
    """The correlated processes, and the uncorrelated ones whose amplitude belongs to no one pulsar."""

    def is_common(signal: Any) -> bool:
        names = [parameter.name for parameter in _parameters(signal)]
        shared = any(not name.startswith(model.psrname) and "gamma" not in name for name in names)
        named = COMMON_NAMES.fullmatch(signal.signal_id)
        return signal.signal_type == "common basis" or (
            signal.signal_type == "basis"
            and bool(named or shared and (signal.signal_name == "red noise" or _is_achromatic(signal, given)))
        )

    return [signal for signal in model.signals if is_common(signal)]


def _red(name: str, signals: list[Any], given: Mapping[str, Any]) -> list[Any]:
    """The pulsar's own red noise. Any other achromatic process, such as PPTA's `hf_noise`, stays noise."""
    named = [one for one in signals if one.signal_type == "basis" and RED_NAMES.fullmatch(one.signal_id)]
    achromatic = [signal for signal in signals if _is_achromatic(signal, given)]
    red = [signal for signal in achromatic if signal in named or len(achromatic) == 1]
    if not red and (named or achromatic):
        found = ", ".join(signal.name for signal in named or achromatic)
        message = f"the red noise of {name} cannot be left out of {found}"
        raise refusal(message, "make it a FourierBasisGP of all TOAs named `red_noise`, or leave it out")
    return red


def _is_achromatic(signal: Any, given: Mapping[str, Any]) -> bool:
    """Whether its basis is plain sines and cosines, at every TOA."""
    if "basis" not in signal.signal_type or (basis := signal.get_basis(given)) is None or basis.shape[1] % 2:
        return False
    return bool(basis.size) and np.allclose(basis[:, ::2] ** 2 + basis[:, 1::2] ** 2, 1, rtol=0, atol=1e-9)


def _frequencies_hz(signal: Any) -> Floats:
    return np.concatenate(list(signal._labels.values()))


def _parameters(signal: Any) -> list[Any]:
    """With the constant ones, which `params` leaves out."""
    return list(getattr(signal, "_params", {}).values())


def _require_values(signal: Any, given: Mapping[str, Any]) -> None:
    """Where a value is missing, enterprise takes its function's default in silence."""
    if getattr(signal, "_coefficients", None):
        raise refusal(f"{signal.name} samples its coefficients", "build it with `coefficients=False`")
    unset = (one.name for one in _parameters(signal) if getattr(one, "value", None) is None)
    if missing := sorted(name for name in unset if name not in given):
        raise refusal(
            f"the PTA needs a value for {_some_of(missing)}", "give each of its noise parameters one"
        )


def _values(pta: Any, values: Any) -> dict[str, Any]:
    items = listed(values)
    given: dict[str, Any] = {}
    if items and all(isinstance(item, numbers.Real) for item in items):
        if len(items) != len(pta.param_names):
            message = f"there are {len(items)} values, for {len(pta.param_names)} parameters"
            raise refusal(message, "give one for each of `pta.param_names`, or a dictionary")
        items = [dict(zip(pta.param_names, items, strict=True))]
    for item in items:
        given |= _read(item) if isinstance(item, str | os.PathLike) else dict(item)
    given = {key: value for key, value in given.items() if value is not None}
    known = {
        one.name: one for model in pta.pulsarmodels for signal in model.signals for one in _parameters(signal)
    }
    for name, parameter in known.items():
        parts = [f"{name}_{place}" for place in range(getattr(parameter, "size", None) or 0)]
        if parts and all(part in given for part in parts):
            given[name] = np.array([given.pop(part) for part in parts])
    owners = tuple(f"{model.psrname}_" for model in pta.pulsarmodels)
    if unused := sorted(key for key in given if key.startswith(owners) and key not in known):
        _warn(f"the PTA has no parameter for these values, so they are not used: {_some_of(unused)}")
    return given


def _read(path: str | os.PathLike[str]) -> dict[str, Any]:
    try:
        return dict(json.loads(Path(path).read_bytes()))
    except OSError as cause:
        raise FileError(f"{path}: {cause.strerror}", os.fspath(path)) from cause
    except (ValueError, TypeError) as cause:
        raise refusal(f"{path}: {cause}", "give one JSON object of parameters' names and values") from cause


@contextlib.contextmanager
def _uncached(signals: list[Any]) -> Iterator[None]:
    """enterprise's caches ignore constants, and can give the prior of the last values but one."""

    def clear() -> None:
        for signal in signals:
            for key in [key for key in vars(signal) if key.startswith("_cache_")]:
                delattr(signal, key)

    clear()
    try:
        yield
    finally:
        clear()


def _some_of(names: list[str]) -> str:
    return ", ".join(names[:6]) + (f" and {len(names) - 6} more" if len(names) > 6 else "")


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)
