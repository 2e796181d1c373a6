"""Small arrays drawn from the priors of `sample`, with fitted timing models, and what it makes of them."""

import functools
import json
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import ptamodes
from harmonics import Floats, harmonics

YEAR_S, START_MJD, YEARS = 365.25 * 86400, 55000, 10
PULSARS, TOAS, COMPONENTS, FREQUENCIES = 8, 60, 5, 3
FRAME: dict[str, Any] = {"components": COMPONENTS, "span_s": YEARS * YEAR_S, "start_mjd": START_MJD}
WATCHED = [
    "gw_log10_A",
    "gw_gamma",
    "P0_red_noise_log10_A",
    "P0_red_noise_gamma",
    "clock_log10_rho_1",
    "ephemeris_log10_scale",
]


def power_law(log10_a: float, gamma: float, pairs: int, span_s: float) -> Floats:
    """The deviation of each sine's and cosine's coefficient."""
    cycles = np.repeat(np.arange(1, pairs + 1), 2) * YEAR_S / span_s
    return np.asarray(np.sqrt(100**log10_a / (12 * np.pi**2) * YEAR_S**3 * cycles**-gamma / span_s))


def directions(equatorial: Floats) -> Floats:
    """Ecliptic unit vectors."""
    return np.asarray(harmonics(equatorial)[:, [3, 1, 2]] * np.sqrt(4 * np.pi / 3))


def white_array(rng: np.random.Generator) -> list[ptamodes.Pulsar]:
    pulsars = []
    for number in range(PULSARS):
        years, position = np.sort(rng.uniform(rng.uniform(0, 3), YEARS, TOAS)), rng.normal(size=3)
        errors = np.full(TOAS, 10 ** rng.uniform(-7, -6.3))
        design = [years**0, years, years**2, np.sin(2 * np.pi * years), np.cos(2 * np.pi * years)]
        pulsar = ptamodes.Pulsar(
            f"P{number}", START_MJD * 86400 + years * YEAR_S, errors * rng.normal(size=TOAS), errors
        )
        noise = {f"P{number}_efac": 1.0}
        pulsars.append(
            replace(
                pulsar, pos=position / np.linalg.norm(position), Mmat=np.column_stack(design), noisedict=noise
            )
        )
    return pulsars


@functools.cache
def blank_model(options: str) -> ptamodes.Model:
    """For the parameters, priors and templates, which all the arrays share."""
    pulsars = white_array(np.random.default_rng(0))
    return ptamodes.Model(pulsars, frequencies=FREQUENCIES, **FRAME, **json.loads(options))


def drawn(seed: int, correlated: bool, **options: Any) -> tuple[ptamodes.Model, dict[str, float]]:
    """The model of an array whose parameters are drawn from that model's priors, and their values."""
    rng, span_s = np.random.default_rng(seed), FRAME["span_s"]
    pulsars, blank = white_array(rng), blank_model(json.dumps(options))
    truth = dict(zip(blank.parameters, blank.prior_transform(rng.random(len(blank.parameters))), strict=True))
    positions = np.array([pulsar.pos for pulsar in pulsars])
    quadrupole = 1.5 * 5 / 24 * (1.5 * (positions @ positions.T) ** 2 - 0.5) * (1 - np.eye(PULSARS))
    root = np.linalg.cholesky(np.eye(PULSARS) + correlated * quadrupole)
    laws = [(truth[f"{one.name}_red_noise_log10_A"], truth[f"{one.name}_red_noise_gamma"]) for one in pulsars]
    signal = np.array([power_law(*law, COMPONENTS, span_s) for law in laws]) * rng.normal(
        size=(PULSARS, 2 * COMPONENTS)
    )
    background = power_law(truth["gw_log10_A"], truth["gw_gamma"], FREQUENCIES, span_s)
    signal[:, : 2 * FREQUENCIES] += background * (root @ rng.normal(size=(PULSARS, 2 * FREQUENCIES)))
    signal += np.repeat([10 ** truth[f"clock_log10_rho_{k}"] for k in range(COMPONENTS)], 2) * rng.normal(
        size=2 * COMPONENTS
    )
    planets = 10 ** truth["ephemeris_log10_scale"] * rng.normal(size=16)
    signal += np.einsum("t,tja,pa->pj", planets, blank.templates, directions(positions))
    for pulsar, coefficients in zip(pulsars, signal, strict=True):
        phases = 2 * np.pi * np.outer(np.asarray(pulsar.toas) / span_s, np.arange(1, COMPONENTS + 1))
        residuals = (
            pulsar.residuals + np.sin(phases) @ coefficients[::2] + np.cos(phases) @ coefficients[1::2]
        )
        design = np.asarray(pulsar.Mmat)
        pulsar.residuals = residuals - design @ np.linalg.lstsq(design, residuals, rcond=None)[0]
    return ptamodes.Model(pulsars, frequencies=FREQUENCIES, **FRAME, **options), truth


def ranks(seed: int, ess: int, **options: Any) -> list[float]:
    """The share of the draws below the truth, for each of `WATCHED`; and whether the run converged."""
    model, truth = drawn(seed, True, **options)
    posterior = ptamodes.sample(model, ess=ess, chains=2, seed=seed, progress=False, time_limit_s=60)
    return [*(float(np.mean(posterior[name] < truth[name])) for name in WATCHED), posterior.converged]


def p_values(seed: int, ess: int, **options: Any) -> list[float]:
    """With nothing correlated: at the true parameters, and averaged over the draws."""
    model, truth = drawn(seed, False, **options)
    results = [
        model.at(truth),
        ptamodes.sample(model, ess=ess, chains=2, seed=seed, progress=False, time_limit_s=60),
    ]
    return [result.summary["optimal_statistic"]["p_value"] for result in results]


def over_arrays(measure: Callable[..., list[float]], seeds: range, ess: int, **options: Any) -> Floats:
    """A row for each figure that `measure` gives. Many arrays detect nothing, which draws a warning."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ptamodes.InputWarning)
        return np.array([measure(seed, ess, **options) for seed in seeds], dtype=float).T
