"""noise against NumPy, and against enterprise with PTMCMCSampler; its memory; and its time against TOAs."""

import json
import re
import resource
import sys
import time
from pathlib import Path
from typing import Any

import arviz
import numpy as np
import pandas as pd
import ptamodes as package
from harmonics import Floats
from measure import ROOT, Bench, ptamodes, python, report, shared_data
from noise_arrays import cut
from threadpoolctl import threadpool_limits

RACED = ["J0613-0200", "J1600-3053", "J1738+0333", "J1909-3744", "J1911+1347"]
# Four years of each, since enterprise takes five times as long a step on ten.
COMPARED, COMPARED_MJDS = ["J1801-1417", "J1843-1113"], (57000, 58461)
NUMPY_SWEEPS, PTMCMC_STEPS, SPAN_S = 1000, 50_000, 326044598.0


def converted(bench: Bench) -> Path:
    release, out = shared_data() / "epta-dr2-release", bench.folder / "epta"
    bench.cost(ptamodes("convert", release / "DR2new", "--clock-files", release / "clockfiles", "--out", out))
    return out


def fitted(bench: Bench, *args: object) -> tuple[Path, float, float]:
    """The folder of a fit that finds nothing in the cache, its seconds of one core, and its megabytes."""
    out, before = bench.folder / f"fit{time.time_ns()}", resource.getrusage(resource.RUSAGE_CHILDREN)
    cost = bench.cost(ptamodes("noise", *args, "--cache-dir", out.with_suffix(".cache"), "--out", out))
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return out, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, cost.megabytes


def worst_ess(draws: Floats) -> float:
    return min(float(arviz.ess(column[None])) for column in draws.T)


def against_numpy(bench: Bench, epta: Path) -> None:
    ours, theirs = [], []
    for name in RACED:
        out, seconds, _ = fitted(bench, epta / f"{name}.feather", "--span-s", SPAN_S)
        ours.append(seconds / pd.read_csv(out / "parameters.csv")["ess"].min())
        bench.cost(
            python(
                "numpy_noise.py", epta / f"{name}.feather", SPAN_S, NUMPY_SWEEPS, bench.folder / "numpy.npz"
            )
        )
        found = np.load(bench.folder / "numpy.npz")
        theirs.append(found["seconds"] / worst_ess(found["draws"]))
        report(name, f"{1 / ours[-1]:.0f} effective draws a second of a core; NumPy {1 / theirs[-1]:.2f}")
    report("The five, core for core", f"{sum(theirs) / sum(ours):.0f}× as fast as NumPy")


def ptmcmc(path: Path, noise: dict[str, float], folder: Path) -> tuple[list[str], Floats, float]:
    """The names, the draws after a quarter, and the seconds. Its groups and jumps are the usual ones."""
    sys.path.insert(0, str(ROOT / "examples"))
    from enterprise.pulsar import FeatherPulsar
    from enterprise.signals.signal_base import PTA
    from enterprise_noise import model
    from PTMCMCSampler.PTMCMCSampler import PTSampler

    pta: Any = PTA([model(FeatherPulsar.read_feather(str(path)), noise)])
    names, rng = pta.param_names, np.random.default_rng(0)
    # enterprise's priors draw from NumPy's global generator.
    np.random.seed(0)  # noqa: NPY002

    def from_prior(point: Floats, *_: object) -> tuple[Floats, float]:
        moved, place = point.copy(), rng.integers(len(point))
        moved[place] = pta.params[place].sample()
        return moved, 0.0

    terms = [re.sub(r"_(log10_\w+|gamma|efac)$", "", name) for name in names]
    groups = [
        np.arange(len(names)),
        *(np.flatnonzero(np.array(terms) == term) for term in sorted(set(terms))),
    ]
    with threadpool_limits(1):
        start, spread = time.process_time(), 0.1 * np.eye(len(names))
        options = {"groups": groups, "outDir": str(folder), "verbose": False, "seed": 0}
        sampler = PTSampler(len(names), pta.get_lnlikelihood, pta.get_lnprior, spread, **options)
        sampler.addProposalToCycle(from_prior, 25)
        sampler.sample(np.array([noise[name] for name in names]), PTMCMC_STEPS, burn=2000, covUpdate=1000)
    draws = np.loadtxt(folder / "chain_1.txt")[:, : len(pta.param_names)]
    return pta.param_names, draws[len(draws) // 4 :], time.process_time() - start


def against_enterprise(bench: Bench, epta: Path) -> None:
    for name in COMPARED:
        path = cut(epta / f"{name}.feather", *COMPARED_MJDS, bench.folder / f"{name}.feather")
        out, seconds, _ = fitted(bench, path, "--components", 15, "--ess", 2000, "--noise-draws", 0)
        fit = package.NoiseFit.load(out)
        names, draws, their_seconds = ptmcmc(path, fit.noise, bench.folder / name)
        # The share of their draws below each of our quantiles, against its Monte Carlo error.
        pulls, gaps = [], []
        for key, column in zip(names, draws.T, strict=True):
            for share in (0.05, 0.5, 0.95):
                gaps.append(np.mean(column < np.quantile(fit[key], share)) - share)
                size = 1 / (1 / float(arviz.ess(column[None])) + 1 / 2000)
                pulls.append(gaps[-1] / np.sqrt(share * (1 - share) / size))
        ratio = fit.parameters["ess"].min() / seconds / (worst_ess(draws) / their_seconds)
        rms, worst = np.sqrt(np.mean(np.square(pulls))), np.abs(pulls).max()
        agreement = f"{len(pulls)} quantiles: rms {rms:.2f}σ, worst {worst:.1f}σ"
        report(
            f"{name} against PTMCMCSampler",
            f"{agreement}; its worst ESS is {worst_ess(draws):.0f}; {ratio:.0f}× as fast",
        )


def long_pulsar(path: Path, bands: int) -> None:
    """1,500 observations by two backends, with 390 windows of DMX and ten other parameters."""
    rng = np.random.default_rng(0)
    years = np.repeat(np.sort(rng.uniform(0, 16, 1500)), bands)
    high = np.repeat(np.arange(1500) % 2, bands)
    freqs, errors = (720 + 480 * high) * np.tile(np.linspace(1, 1.45, bands), 1500), np.full(len(years), 1e-6)
    windows = np.arange(len(years))[:, None] * 390 // len(years) == np.arange(390)
    waves = [wave(2 * np.pi * cycles * years) for cycles in (1, 2, 238.1) for wave in (np.sin, np.cos)]
    design = np.column_stack([np.vander(years, 3), *waves, high, windows / freqs[:, None] ** 2])
    residuals = errors * rng.normal(size=len(years)) + 2e-7 * np.repeat(rng.normal(size=1500), bands)
    pulsar = package.Pulsar(
        "J1909-3744", (53000 + 365.25 * years) * 86400, residuals + 1e-6 * np.sin(years), errors
    )
    pulsar.Mmat, pulsar.freqs, pulsar.backend_flags = design, freqs, np.where(high, "high", "low")
    package.write_feather(pulsar, path)


def against_toas(bench: Bench) -> None:
    for bands in (10, 20, 40):
        long_pulsar(bench.folder / "long.feather", bands)
        out, seconds, megabytes = fitted(bench, bench.folder / "long.feather")
        (one,) = json.loads((out / "fit.json").read_text())["pulsars"]
        each = 1e3 * seconds / (one["sweeps"] * one["chains"])
        report(
            f"{one['toas']} TOAs, 400 timing parameters",
            f"{seconds:.1f} s of a core, {each:.1f} ms a sweep, {megabytes:.0f} MB",
        )


def run(bench: Bench) -> None:
    epta = converted(bench)
    against_numpy(bench, epta)
    against_toas(bench)
    against_enterprise(bench, epta)
