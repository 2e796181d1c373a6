"""Whether the posteriors and p-values of `sample` mean what they say, over arrays drawn from the priors."""

import warnings
from typing import Any

import numpy as np
import ptamodes
from measure import Bench, report
from prior_arrays import WATCHED, over_arrays, p_values, ranks
from scipy.stats import kstest
from two_modes import BETWEEN, alike, log_evidences, steep_share

ARRAYS, ESS = 400, 150

# Under the usual priors the background is seldom near the noise, where its correlation matters most.
NEAR = {
    "gw_log10_A": (-15, -13),
    "gw_gamma": (3, 5),
    "red_noise_log10_A": (-16, -13.5),
    "clock_log10_rho": (-9, -6.5),
}
PRIORS: dict[str, object] = {
    "The usual priors": {},
    "Priors near the noise": NEAR,
    "Loud backgrounds": {"gw_log10_A": (-13.5, -12)},
    # Here the background and the red noise can stand for each other.
    "Like red noise in every pulsar": {
        "gw_log10_A": (-14.5, -12.8),
        "red_noise_log10_A": (-13.6, -13.2),
        "red_noise_gamma": (2, 4),
    },
}


def report_two_modes() -> None:
    for arguments in [(2, 8, 16, 0.05), (2, 8, 16, 0)]:
        statistics = alike(*arguments, correlated=False)
        options: dict[str, Any] = {"correlation": "uncorrelated", "clock": None, "ephemeris": None}
        model = ptamodes.Model(statistics, frequencies=arguments[2], **options)
        posteriors = (ptamodes.sample(model, seed=seed, progress=False) for seed in range(5))
        shares = ", ".join(f"{np.mean(one['gw_gamma'] > BETWEEN):.3f}" for one in posteriors)
        expected = steep_share(log_evidences(statistics, 0.05))
        report(f"Two modes, in {arguments[1]} pulsars", f"{expected:.3f} by quadrature; by seed {shares}")


def run(_: Bench) -> None:
    warnings.simplefilter("ignore", ptamodes.InputWarning)
    report_two_modes()
    for first, (label, prior) in enumerate(PRIORS.items()):
        seeds = range(2 * first * ARRAYS, (2 * first + 1) * ARRAYS)
        *each, converged = over_arrays(ranks, seeds, ESS, prior=prior)
        report(label, f"{converged.sum():.0f} of {ARRAYS} converged")
        for name, found in zip(WATCHED, each, strict=True):
            inside = np.mean((found > 0.05) & (found < 0.95))
            report(
                f"  {name}", f"KS p = {kstest(found, 'uniform').pvalue:.2f}; {inside:.1%} in the 90 % range"
            )
        at_truth, averaged = over_arrays(p_values, range(seeds.stop, seeds.stop + ARRAYS), ESS, prior=prior)
        report("  p-values at the truth", f"KS p = {kstest(at_truth, 'uniform').pvalue:.2f}")
        # Averages gather toward a half from both sides, so only their lower half can be too small.
        for name, found in [("at the truth", at_truth), ("averaged", averaged)]:
            shares = (f"{np.mean(found < level):.1%} under {level}" for level in (0.01, 0.05, 0.1, 0.25, 0.5))
            report(f"  p-values {name}", ", ".join(shares))
