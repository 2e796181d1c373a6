"""The posterior of the background: its model, and the sampler."""

from __future__ import annotations

import json
import operator
import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._errors import refusal
from ._inputs import StrPath
from ._posterior import Posterior
from ._spectrum import Spectrum, adapted
from ._statistics import Priors, Statistics, as_flags, statistics

Floats = NDArray[np.float64]
Point = ArrayLike | Mapping[str, Any]


class Choices(NamedTuple):
    spectrum: str | Spectrum
    frequencies: int | None
    gamma: float | None
    correlation: str
    lmax: str
    clock: str
    ephemeris: str
    priors: list[str]
    clock_within_ns: float | None = None
    planets_within_km: float | None = None

    def joint(self, data: Statistics) -> _native.Joint:
        options, function = self._asdict(), None
        options["prior"] = options.pop("priors")
        if not isinstance(self.spectrum, str):
            named = [prior.rpartition("=")[0] for prior in self.priors] + ["gw_gamma"] * (
                self.gamma is not None
            )
            options["spectrum"], function = "power-law", adapted(self.spectrum, named)
        text = json.dumps(options, default=lambda number: np.asarray(number).item())
        return _native.Joint(data._archive(), data._origin, text, function)


def time_limit(seconds: float) -> float:
    if not 0 <= seconds < 1e9:
        raise refusal(f"time_limit_s is {seconds}, which is out of range", "give seconds, under 1e9")
    return float(seconds)


class Model:
    """The likelihood and priors that `sample` draws from, for those who bring their own sampler.

    `inputs` and any further keywords go to `statistics`; the named ones are `ptamodes sample`'s flags.
    `prior` maps a parameter or a family to `(low, high)`, `(low, high, "linear")` or one fixed value.
    `spectrum` may be a function, `f(frequencies_hz, log10_A, ...)`, that gives the variance in s² of the
    sine's and the cosine's coefficient at each frequency. Its parameters are `gw_log10_A` and so on, and
    `prior` gives their ranges.

    A point is an array in the order of `parameters`, or a dictionary with those names, which may hold others.
    An array with a point in each row gives a result for each, and uses every core.
    Fitted noise is held at its medians here: only `sample` marginalises over its draws.
    """

    __module__ = "ptamodes"

    def __init__(
        self,
        inputs: Any = (),
        *,
        spectrum: str | Spectrum = "power-law",
        frequencies: int | None = None,
        gamma: float | None = None,
        correlation: str = "hd",
        lmax: int | str = 2,
        clock: str | None = "free",
        ephemeris: str | None = "planets",
        clock_within_ns: float | None = None,
        planets_within_km: float | None = None,
        prior: Priors | None = None,
        **data: Any,
    ) -> None:
        ready = inputs if isinstance(inputs, Statistics) and not data else statistics(inputs, **data)
        errors = (clock or "none", ephemeris or "none")
        choices = Choices(spectrum, frequencies, gamma, correlation, str(lmax), *errors, as_flags(prior))
        self.__setstate__(
            (ready, choices._replace(clock_within_ns=clock_within_ns, planets_within_km=planets_within_km))
        )

    def __getstate__(self) -> tuple[Statistics, Choices]:
        return self.statistics, self._choices

    def __setstate__(self, state: tuple[Statistics, Choices]) -> None:
        self.statistics, self._choices = state
        self._joint = self._choices.joint(self.statistics)
        free = self._joint.parameters()
        self.parameters: list[str] = [name for name, *_ in free]
        """The names of those that are not fixed, as enterprise has them."""
        self.bounds: Floats = np.array([(low, high) for _, low, high, _ in free]).reshape(-1, 2)
        """The ends of each one's prior."""
        self._slopes = np.array([slope for *_, slope in free])

    @property
    def templates(self) -> Floats:
        """The planets' errors, in seconds: templates × coefficients × ecliptic axes."""
        return self._joint.templates()

    def point(self, values: Point) -> Floats:
        """The array that a dictionary stands for."""
        return self._read(values)[0]

    def log_likelihood(self, point: Point) -> Any:
        """ln L, less a constant of the data."""
        rows, shape = self._rows(point)
        return self._joint.values(rows).reshape(shape)[()]

    __call__ = log_likelihood

    def log_prior(self, point: Point) -> Any:
        """The logarithm of the prior's density, which is −∞ outside `bounds`."""
        rows, shape = self._rows(point)
        return self._joint.log_priors(rows).reshape(shape)[()]

    def log_posterior(self, point: Point) -> Any:
        """The sum of the two. ln L is not computed outside `bounds`."""
        rows, shape = self._rows(point)
        values = self._joint.log_priors(rows)
        inside = np.isfinite(values)
        values[inside] += self._joint.values(rows[inside])
        return values.reshape(shape)[()]

    def value_and_gradient(self, point: Point) -> tuple[Any, Floats]:
        """ln L, and its derivative by each of `parameters`."""
        rows, shape = self._rows(point)
        found = self._joint.gradients(rows)
        return found[:, 0].reshape(shape)[()], found[:, 1:].reshape(*shape, len(self.parameters))

    def gradient(self, point: Point) -> Floats:
        """The derivative of ln L alone."""
        return self.value_and_gradient(point)[1]

    @property
    def prior_gradient(self) -> Floats:
        """The derivative of `log_prior`, which is the same everywhere within `bounds`."""
        return self._slopes.copy()

    def prior_transform(self, shares: ArrayLike) -> Floats:
        """The point at these shares of the priors, from 0 to 1: for nested samplers, and for starts."""
        shares, (low, high) = np.asarray(shares, dtype=np.float64), self.bounds.T
        linear = np.log10(10**low + shares * (10**high - 10**low))
        return np.asarray(np.where(self._slopes > 0, linear, low + shares * (high - low)).clip(low, high))

    def at(self, point: Point) -> Posterior:
        """What `ptamodes sample --at` gives: ln L, the optimal statistic, the pairs and the fitted errors."""
        values, unused = self._read(point)
        if values.ndim != 1:
            raise refusal(f"the point has the shape {values.shape}", "give one point")
        return Posterior(*self._joint.at(values.tolist(), unused))

    def _read(self, point: Point) -> tuple[Floats, list[str]]:
        unused: list[str] = []
        if hasattr(point, "items"):
            # A string carries a NaN to the message that names its key.
            named = {str(key): np.asarray(value).tolist() for key, value in point.items()}
            text = json.dumps(json.loads(json.dumps(named), parse_constant=str))
            point, unused = self._joint.point(text.encode())
        values = np.asarray(point, dtype=np.float64)
        if values.shape[-1:] != (len(self.parameters),):
            raise refusal(
                f"the point has the shape {values.shape}, but there are {len(self.parameters)} parameters",
                "give them in the order of `parameters`, or as a dictionary",
            )
        return values, unused

    def _rows(self, point: Point) -> tuple[Floats, tuple[int, ...]]:
        values = self.point(point)
        return values.reshape(int(np.prod(values.shape[:-1])), values.shape[-1]), values.shape[:-1]

    def __repr__(self) -> str:
        choices = self._choices
        correlation = "uncorrelated" if choices.correlation == "uncorrelated" else f"lmax {choices.lmax}"
        spectrum = getattr(choices.spectrum, "__name__", choices.spectrum)
        return (
            f"<Model of {len(self.statistics.pulsars)} pulsars with {len(self.parameters)} parameters: "
            f"{spectrum}, {correlation}, clock {choices.clock}, ephemeris {choices.ephemeris}>"
        )


def sample(
    inputs: Any = (),
    *,
    out: StrPath | None = None,
    ess: int = 1000,
    chains: int = 4,
    seed: int = 0,
    bayes_factor: bool = False,
    time_limit_s: float = 3600.0,
    progress: bool = True,
    at: Point | None = None,
    **model: Any,
) -> Posterior:
    """The posterior, as `ptamodes sample` gives it.

    `inputs` is a `Model`, or what `Model` takes, with its keywords. Ctrl-C gives the draws so far.
    """
    if isinstance(inputs, Model) and model:
        raise refusal(
            f"the model is already made, so {', '.join(model)} cannot apply", "give that to `Model`"
        )
    if at is not None and bayes_factor:
        raise refusal("one point has no Bayes factor", "leave out `at`, or `bayes_factor`")
    sampling = {
        key: operator.index(value) for key, value in [("ess", ess), ("chains", chains), ("seed", seed)]
    }
    settings = json.dumps(
        {**sampling, "bayes_factor": bool(bayes_factor), "time_limit": f"{time_limit(time_limit_s)}s"}
    )
    if not isinstance(inputs, Model | Statistics):
        model["seed"] = seed
    chosen = inputs if isinstance(inputs, Model) else Model(inputs, **model)
    if out is not None:
        # A folder that cannot be made is better found before the run.
        os.makedirs(out, exist_ok=True)
    posterior = Posterior(*chosen._joint.sample(settings, progress)) if at is None else chosen.at(at)
    if out is not None:
        posterior.save(out)
    return posterior
