"""Whether the posteriors of `noise`, and of `sample` over its draws, mean what they say."""

import os

import numpy as np
from harmonics import Floats
from measure import Bench, report
from noise_arrays import KINDS, background_ranks, noise_ranks
from scipy.stats import kstest

PULSARS, ARRAYS, EACH, ESS = 600, 200, 6, 100


def judged(ranks: Floats) -> str:
    inside = np.mean((ranks > 0.05) & (ranks < 0.95))
    chance = kstest(ranks, "uniform").pvalue
    return f"KS p = {chance:.3f}; {inside:.1%} in the 90 % range; mean rank {ranks.mean():.3f}"


def run(bench: Bench) -> None:
    os.environ["PTAMODES_CACHE_DIR"] = str(bench.folder)
    ranks, converged, dips = noise_ranks(0, PULSARS, ESS)
    report(f"{PULSARS} pulsars", f"{converged} converged; {dips} false dips")
    for kind, found in zip(KINDS, ranks, strict=True):
        report(f"  {kind}", judged(found))
    each = np.array([background_ranks(seed, EACH, ESS) for seed in range(ARRAYS)]).T
    for label, found in zip(["marginalised", "at its medians"], each, strict=True):
        report(f"{ARRAYS} backgrounds, noise {label}", judged(found))
