"""check on NANOGrav's pulsars: its cost, its figures beside the published ones, and its χ² in simulations."""

import json
import warnings

import numpy as np
import pandas as pd
import ptamodes as package
from measure import Bench, ptamodes, report, shared_data
from part_defence import known_values, simulated_statistics
from part_sample import nanograv
from scipy.stats import kstest

SIMULATIONS, BEST_PULSARS = 150, 30


def misfit(statistics: package.Statistics, seed: int) -> tuple[float, float]:
    """χ² of the bins and its p-value, for a background whose amplitude is sampled."""
    known = {
        name: value
        for name, value in known_values().items()
        if name.startswith(("gw_gamma", *statistics.pulsars))
    }
    data = simulated_statistics(statistics, 0.0, True, seed)
    posterior = package.sample(
        data, prior=known, clock=None, ephemeris=None, chains=2, ess=30, progress=False
    )
    found = package.check(posterior, checks="correlations", progress=False).summary["checks"]["correlations"]
    return found["chi_squared"], found["p_value"]


def best(statistics: package.Statistics) -> package.Statistics:
    """The pulsars with the most information at the third frequency."""
    kept = np.sort(np.argsort(statistics.information[:, 4, 4])[-BEST_PULSARS:])
    arrays = (statistics.information[kept], statistics.projection[kept])
    names = [statistics.pulsars[at] for at in kept]
    return package.Statistics(
        names, statistics.positions[kept], statistics.start_mjd, statistics.span_s, *arrays
    )


def report_figures(posterior: package.Posterior) -> None:
    checks = {name: pd.DataFrame(table) for name, table in posterior.checks.items()}
    for rung in checks["ladder"].itertuples():
        label = f"Within {rung.planets_km:g} km and {rung.clock_ns:g} ns".replace("nan", "default")
        report(label, f"Bayes factor {rung.bayes_factor:.3g} ± {rung.error:.2g}, S/N {rung.snr:.1f}")
    published = pd.read_csv(shared_data().parent / "reference/nanograv-dropout.csv", index_col=0).iloc[:, 0]
    ratios = checks["pulsars"].set_index("pulsar").dropout_factor / published
    report("Dropout factors", f"{np.mean(abs(ratios - 1) < 0.15):.1%} within 15 % of the published")
    for kind, snrs in checks["nulls"].groupby("kind").snr:
        tails = ", ".join(f"{np.mean(snrs > level):.2g} past {level}" for level in (2, 3, 4))
        report(kind, f"deviation {snrs.std():.3f}; {tails}")
    for name, sentence in posterior.summary["checks"]["sentences"].items():
        report(name, sentence)
    report("The verdict", posterior.summary["verdict"]["holds_to"])


def run(bench: Bench) -> None:
    warnings.simplefilter("ignore", package.InputWarning)
    out, noise = bench.folder / "posterior", shared_data() / "noise/15yr_wn_dict.json"
    sample, check = (
        bench.cost(ptamodes("sample", nanograv(), "--out", out)),
        bench.cost(ptamodes("check", out)),
    )
    ratio = check.seconds / sample.seconds
    times = f"{check.seconds:.0f} s, {check.megabytes:.0f} MB: {ratio:.1f}× the posterior"
    report("All checks but the slices", times)
    report_figures(package.Posterior.load(out))

    bench.cost(
        ptamodes("sample", shared_data() / "nanograv-15yr", "--noise", noise, "--ess", 200, "--out", out)
    )
    cost = bench.cost(ptamodes("check", out, "--checks", "slices"))
    words = json.loads((out / "summary.json").read_text())["checks"]["sentences"]["slices"]
    report("Slices of the 48 pulsars", f"{cost.seconds:.0f} s, {cost.megabytes:.0f} MB. {words}")

    statistics = best(package.Statistics.load(nanograv()))
    values, chances = np.array([misfit(statistics, seed) for seed in range(SIMULATIONS)]).T
    spread = f"χ² {values.mean():.1f} ± {values.std():.1f}, for 15 ± {30**0.5:.1f}"
    shares = ", ".join(f"{np.mean(chances < level):.1%} under {level}" for level in (0.01, 0.05))
    report(
        "Simulated backgrounds",
        f"{spread}; p-values {shares}; KS p = {kstest(chances, 'uniform').pvalue:.2f}",
    )
