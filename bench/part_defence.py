"""What `sample` finds in NANOGrav's 67 pulsars: as published, with errors put in, and in simulations."""

import json
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import ptamodes
from harmonics import Floats
from measure import Bench, report, shared_data
from prior_arrays import YEAR_S, directions, power_law

LIGHT_M_S, SIMULATIONS = 299_792_458, 60


def coefficients(statistics: ptamodes.Statistics) -> dict[str, Floats]:
    """Each error, as every pulsar's coefficients on the sine-cosine pairs."""
    shares = (np.arange(1024) + 0.5) / 1024
    times = statistics.start_mjd * 86400 + shares * statistics.span_s
    phases = 2 * np.pi * np.outer(times, statistics.frequencies_hz)
    waves = np.stack([np.sin(phases), np.cos(phases)], axis=2).reshape(len(times), -1)
    fit = np.linalg.pinv(np.column_stack([np.vander(shares, 3), waves]))[3:]
    seen, table = (
        directions(statistics.positions),
        np.genfromtxt(shared_data() / "errors.csv", delimiter=",", names=True),
    )

    def real(name: str) -> Floats:
        series = [np.interp(times / 86400, table["mjd"], table[f"{name}_{axis}_m"]) for axis in "xyz"]
        return np.asarray(seen @ np.array(series) @ fit.T / LIGHT_M_S)

    orbit = 2 * np.pi * times / (11.86 * YEAR_S)
    return {
        "1 µs clock error": np.outer(
            np.ones(len(seen)), fit @ (1e-6 * np.sin(2 * np.pi * times / (5.3 * YEAR_S)))
        ),
        "1 µs dipole": 1e-6 * seen[:, :2] @ np.array([np.cos(orbit), np.sin(orbit)]) @ fit.T,
        "DE421": real("de421"),
        "DE405": real("de405"),
    }


def with_signal(
    statistics: ptamodes.Statistics, signal: Floats, noise: Floats | None = None
) -> ptamodes.Statistics:
    given = statistics.projection if noise is None else noise
    return replace(statistics, projection=given + np.einsum("pjk,pk->pj", statistics.information, signal))


def analyse(label: str, statistics: ptamodes.Statistics, **options: Any) -> None:
    summary = ptamodes.sample(statistics, **options).summary

    def figures(found: Any, evidence: Any) -> str:
        ranges = [
            "/".join(f"{found[name][q]:.2f}" for q in ("q05", "q50", "q95"))
            for name in ("gw_log10_A", "gw_gamma")
        ]
        return f"log10 A {ranges[0]}, γ {ranges[1]}, S/N {evidence['snr']:.1f}"

    report(label, figures(summary["parameters"], summary["optimal_statistic"]))
    report("  undefended", figures(summary["undefended"]["parameters"], summary["undefended"]))
    if factor := summary["bayes_factor"]:
        report("  Bayes factor", f"{factor['value']:.0f} ± {factor['error']:.0f}")
    for warning in summary["warnings"]:
        report("  warning", warning)


def known_values() -> dict[str, float]:
    """NANOGrav's most likely red noise and background."""
    values: dict[str, float] = json.loads((shared_data() / "noise/optstat_ml_gamma4p33.json").read_text())
    return values | {"gw_gamma": 13 / 3}


def simulated_statistics(
    statistics: ptamodes.Statistics, error: Floats | float, correlated: bool, seed: int
) -> ptamodes.Statistics:
    """The same pulsars, with new noise and a new common process at the `known_values`."""
    known = known_values()
    rng, shape, span_s = np.random.default_rng(seed), statistics.projection.shape, statistics.span_s
    values, vectors = np.linalg.eigh(statistics.information)
    noise = np.einsum("pjk,pk->pj", vectors, np.sqrt(values.clip(0)) * rng.normal(size=shape))
    laws = [
        (known[f"{name}_red_noise_log10_A"], known[f"{name}_red_noise_gamma"]) for name in statistics.pulsars
    ]
    signal = np.array([power_law(*law, 30, span_s) for law in laws]) * rng.normal(size=shape) + error
    x = np.clip((1 - statistics.positions @ statistics.positions.T) / 2, 1e-300, 1)
    root = np.linalg.cholesky(
        np.eye(len(x)) + correlated * (1.5 * x * np.log(x) - x / 4 + 0.5) * (1 - np.eye(len(x)))
    )
    signal[:, :28] += power_law(known["gw_log10_A"], 13 / 3, 14, span_s) * (
        root @ rng.normal(size=(len(x), 28))
    )
    return with_signal(statistics, signal, noise)


def simulated(
    statistics: ptamodes.Statistics, error: Floats | float, correlated: bool, seed: int
) -> tuple[float, float]:
    """The S/N with and without the defence, where only the errors' sizes are unknown."""
    data = simulated_statistics(statistics, error, correlated, seed)
    summary = ptamodes.sample(data, prior=known_values(), chains=2, ess=50, progress=False).summary
    return summary["optimal_statistic"]["snr"], summary["undefended"]["snr"]


def run(_: Bench) -> None:
    warnings.simplefilter("ignore", ptamodes.InputWarning)
    statistics = ptamodes.Statistics.load(shared_data() / "nanograv-15yr-statistics.npz")
    errors = coefficients(statistics)
    analyse("The published model", statistics, clock=None, ephemeris=None, lmax="all", bayes_factor=True)
    analyse("The default", statistics)
    for name in ("1 µs clock error", "DE421", "DE405"):
        analyse(f"With {name}", with_signal(statistics, errors[name]))
    for ephemeris, signal in [("planets", 10), ("free", 0), ("free", 10)]:
        label = f"With {signal} × DE421, --ephemeris {ephemeris}"
        analyse(label, with_signal(statistics, signal * errors["DE421"]), ephemeris=ephemeris)
    for column, name in enumerate(["A background", "1 µs clock error", "1 µs dipole", "DE405"]):
        seeds = range(column * SIMULATIONS, (column + 1) * SIMULATIONS)
        found = np.array(
            [simulated(statistics, errors.get(name, 0.0), name not in errors, seed) for seed in seeds]
        )
        ours, theirs = (f"{snrs.mean():.1f} ± {snrs.std():.1f}" for snrs in found.T)
        report(f"Simulated: {name}", f"S/N {ours}; undefended {theirs}")
