"""sample on NANOGrav's 67 pulsars, against NumPy, and with ten times the pulsars."""

import json
import time
from dataclasses import replace
from pathlib import Path

import arviz
import numpy as np
import ptamodes as package
from measure import Bench, ptamodes, python, report, shared_data

NUMPY_SWEEPS, NUMPY_WARM_UP = 1500, 100
BACKGROUND = ("gw_log10_A", "gw_gamma")


def nanograv() -> Path:
    return shared_data() / "nanograv-15yr-statistics.npz"


def tenfold(statistics: package.Statistics) -> package.Statistics:
    """Each pulsar ten times over, at random places."""
    positions = np.random.default_rng(0).normal(size=(10 * len(statistics.pulsars), 3))
    return replace(
        statistics,
        pulsars=[f"P{number}" for number in range(len(positions))],
        positions=positions / np.linalg.norm(positions, axis=1, keepdims=True),
        information=np.tile(statistics.information, (10, 1, 1)),
        projection=np.tile(statistics.projection, (10, 1)),
    )


def sweep_seconds(bench: Bench, path: Path, limit_s: float) -> tuple[float, float]:
    """The time of a sweep of every chain, from a run that its limit ends; and that run's memory."""
    out = bench.folder / "limited"
    cost = bench.cost(ptamodes("sample", path, "--ess", 1_000_000, "--time-limit", limit_s, "--out", out))
    return 0.7 * limit_s / json.loads((out / "summary.json").read_text())["sampler"]["sweeps"], cost.megabytes


def run(bench: Bench) -> None:
    statistics, out = package.Statistics.load(nanograv()), bench.folder / "posterior"
    np.save(bench.folder / "templates.npy", package.Model(statistics).templates)
    rates, costs = [], []
    for seed in range(3):
        costs.append(bench.cost(ptamodes("sample", nanograv(), "--seed", seed, "--out", out)))
        found = json.loads((out / "summary.json").read_text())["parameters"]
        rates.append(min(found[name]["ess"] for name in BACKGROUND) / costs[-1].seconds)
    seconds, megabytes = np.median([cost.seconds for cost in costs]), max(cost.megabytes for cost in costs)
    report(
        "The default model",
        f"{seconds:.1f} s, {megabytes:.0f} MB: {np.median(rates):.0f} effective draws a second",
    )

    start, saved = time.perf_counter(), bench.folder / "numpy.npy"
    bench.cost(python("numpy_sample.py", nanograv(), bench.folder / "templates.npy", NUMPY_SWEEPS, saved))
    sweep, draws = (time.perf_counter() - start) / NUMPY_SWEEPS, np.load(saved)[NUMPY_WARM_UP:]
    np.testing.assert_allclose(
        np.median(draws, axis=0), [found[name]["q50"] for name in BACKGROUND], atol=0.15
    )
    sweeps = len(draws) / min(float(arviz.ess(column)) for column in draws.T)
    ratio = np.median(rates) * sweep * sweeps
    report("NumPy", f"{sweep:.3f} s a sweep, {sweeps:.0f} to an effective draw: we are {ratio:.0f}× as fast")

    tenfold(statistics).save(bench.folder / "tenfold.npz")
    few, _ = sweep_seconds(bench, nanograv(), 10)
    many, megabytes = sweep_seconds(bench, bench.folder / "tenfold.npz", 40)
    times = f"{1e3 * few:.1f} ms; {1e3 * many:.1f} ms: {many / few:.1f}× as long, {megabytes:.0f} MB"
    report("A sweep of four chains: 67 pulsars; 670", times)
