"""The releases with no noise given, against what was published."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import ptamodes as package
from measure import Bench, ptamodes, report, shared_data
from part_noise import converted, fitted

STANDARD = ["--gamma", "13/3", "--clock", "none", "--ephemeris", "none", "--correlation", "uncorrelated"]


def amplitude(bench: Bench, fit: Path, *flags: object) -> str:
    bench.cost(ptamodes("sample", fit, *STANDARD, "--ess", 3000, *flags, "--out", bench.folder / "posterior"))
    found = json.loads((bench.folder / "posterior/summary.json").read_text())["parameters"]["gw_log10_A"]
    return " / ".join(f"{found[key]:.3f}" for key in ("q05", "q50", "q95"))


def held(fit: Path) -> Path:
    """The same statistics with the noise at its medians."""
    carried = package.Statistics.load(fit)
    replace(carried, draw_information=None, draw_projection=None, draw_log_weight=None).save(fit / "held.npy")
    return fit / "held.npy"


def described(bench: Bench, label: str, *args: object) -> Path:
    fit, seconds, megabytes = fitted(bench, *args)
    pulsars: list[dict[str, Any]] = json.loads((fit / "fit.json").read_text())["pulsars"]
    faults = [one["pulsar"] for one in pulsars if one["rejected"] or not one["converged"]]
    report(
        label, f"{seconds:.0f} s of a core, {megabytes:.0f} MB; rejected or not converged: {faults or 'none'}"
    )
    report(
        "  Dips",
        str(
            {
                key: round(value)
                for key, value in package.NoiseFit.load(fit).noise.items()
                if key.endswith("_t0")
            }
        ),
    )
    return fit


def of_nanograv(fit: package.NoiseFit) -> str:
    """The share of the published values that lie within three deviations of the median."""
    published = json.loads((shared_data() / "noise/15yr_wn_dict.json").read_text())
    draws = {key: values for pulsar in fit.pulsars for key, values in fit.draws(pulsar).items()}
    keys = [key for key in published if key in draws and key.endswith(("_efac", "_log10_ecorr"))]
    inside = [abs(published[key] - np.median(draws[key])) < 3 * np.std(draws[key]) for key in keys]
    return f"{np.mean(inside):.1%} of {len(keys)}"


def run(bench: Bench) -> None:
    epta = converted(bench)
    for seed in range(2):
        fit = described(bench, f"EPTA DR2new, seed {seed}", epta, "--seed", seed)
        report(
            "  log10 A: marginalised; at the medians",
            f"{amplitude(bench, fit)}; {amplitude(bench, held(fit))}",
        )
    drawn, fixed = bench.race(*(ptamodes("sample", one) for one in (fit, held(fit))), rounds=3)
    report(
        "  The default posterior, with draws",
        f"{drawn.seconds:.1f} s: {drawn.seconds / fixed.seconds:.2f}× as long",
    )

    release = shared_data() / "ppta-dr3-release"
    fit = described(
        bench, "PPTA DR3", release / "all", "--clock-files", release / "clockfiles", "--ephem", "DE440"
    )
    report(
        "  log10 A: marginalised; at the medians", f"{amplitude(bench, fit)}; {amplitude(bench, held(fit))}"
    )

    fit = described(bench, "NANOGrav's 48", shared_data() / "nanograv-15yr")
    report("  Published EFACs and ECORRs within 3σ", of_nanograv(package.NoiseFit.load(fit)))
