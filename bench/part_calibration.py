"""Whether the posteriors and p-values of `sample` mean what they say, over arrays drawn from the priors."""

import numpy as np
from measure import Bench, report
from prior_arrays import WATCHED, over_arrays, p_values, ranks
from scipy.stats import kstest

ARRAYS, ESS = 200, 150

# Under the usual priors the background is seldom near the noise, where its correlation matters most.
NEAR = {
    "gw_log10_A": (-15, -13),
    "gw_gamma": (3, 5),
    "red_noise_log10_A": (-16, -13.5),
    "clock_log10_rho": (-9, -6.5),
}


def run(_: Bench) -> None:
    for first, (label, prior) in enumerate([("The usual priors", {}), ("Priors near the noise", NEAR)]):
        seeds = range(2 * first * ARRAYS, (2 * first + 1) * ARRAYS)
        *each, converged = over_arrays(ranks, seeds, ESS, prior=prior)
        report(label, f"{converged.sum():.0f} of {ARRAYS} converged")
        for name, found in zip(WATCHED, each, strict=True):
            inside = np.mean((found > 0.05) & (found < 0.95))
            report(
                f"  {name}", f"KS p = {kstest(found, 'uniform').pvalue:.2f}; {inside:.1%} in the 90 % range"
            )
        at_truth, averaged = over_arrays(p_values, range(seeds.stop, seeds.stop + ARRAYS), ESS, prior=prior)
        for name, found, side in [("at the truth", at_truth, "two-sided"), ("averaged", averaged, "greater")]:
            chance = kstest(found, "uniform", alternative=side).pvalue
            report(
                f"  p-values {name}", f"KS p = {chance:.2f} ({side}); {np.mean(found < 0.05):.1%} under 0.05"
            )
