"""sample on NANOGrav's 67 pulsars, against NumPy, and with ten times the pulsars."""

import json
import os
import shutil
import time
from dataclasses import replace
from pathlib import Path

import arviz
import numpy as np
import ptamodes as package
from measure import Bench, Cost, ptamodes, python, report, shared_data

SEEDS, NUMPY_SWEEPS, NUMPY_WARM_UP = 5, 1500, 100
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


def rate(bench: Bench, build: str | None, seed: int) -> tuple[float, Cost]:
    """Effective draws a second of the whole command, in our build or another."""
    own, *line = ptamodes("sample", nanograv(), "--seed", seed, "--out", bench.folder / "posterior")
    shutil.rmtree(line[-1], ignore_errors=True)
    cost = bench.cost([build or own, *line])
    return min(one["ess"] for one in background(bench)) / cost.seconds, cost


def background(bench: Bench) -> list[dict[str, float]]:
    found = json.loads((bench.folder / "posterior/summary.json").read_text())["parameters"]
    return [found[name] for name in BACKGROUND]


def run(bench: Bench) -> None:
    statistics, other = package.Statistics.load(nanograv()), os.environ.get("PTAMODES_OTHER")
    np.save(bench.folder / "templates.npy", package.Model(statistics).templates)
    builds = [other, None] if other else [None]
    turns = [[rate(bench, build, seed) for build in builds] for seed in range(SEEDS)]
    for build, runs in zip(builds, zip(*turns, strict=True), strict=True):
        speed, seconds = np.median([(speed, cost.seconds) for speed, cost in runs], axis=0)
        figures = f"{seconds:.1f} s, {max(cost.megabytes for _, cost in runs):.0f} MB"
        report(
            "The other build" if build else "The default model",
            f"{figures}: {speed:.0f} effective draws a second",
        )
    if other:
        report(
            "  speed over the other's", f"{np.median([ours[0] / theirs[0] for theirs, ours in turns]):.2f}"
        )

    start, saved = time.perf_counter(), bench.folder / "numpy.npy"
    bench.cost(python("numpy_sample.py", nanograv(), bench.folder / "templates.npy", NUMPY_SWEEPS, saved))
    sweep, draws = (time.perf_counter() - start) / NUMPY_SWEEPS, np.load(saved)[NUMPY_WARM_UP:]
    np.testing.assert_allclose(np.median(draws, axis=0), [one["q50"] for one in background(bench)], atol=0.15)
    sweeps = len(draws) / min(float(arviz.ess(column)) for column in draws.T)
    ratio = speed * sweep * sweeps
    report("NumPy", f"{sweep:.3f} s a sweep, {sweeps:.0f} to an effective draw: we are {ratio:.0f}× as fast")

    tenfold(statistics).save(bench.folder / "tenfold.npz")
    few, _ = sweep_seconds(bench, nanograv(), 10)
    many, megabytes = sweep_seconds(bench, bench.folder / "tenfold.npz", 40)
    times = f"{1e3 * few:.1f} ms; {1e3 * many:.1f} ms: {many / few:.1f}× as long, {megabytes:.0f} MB"
    report("A sweep of four chains: 67 pulsars; 670", times)
