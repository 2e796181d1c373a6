"""The background's amplitude and spectral index, by emcee.

Usage: python examples/run_emcee.py modes.npz
"""

import sys

import emcee
import numpy as np
import ptamodes
from numpy.typing import NDArray

LOW, HIGH = np.array([-18.0, 0.0]), np.array([-11.0, 7.0])
WALKERS, STEPS, BURN = 16, 600, 200

likelihood = ptamodes.load(sys.argv[1]).likelihood()


def log_posterior(points: NDArray[np.float64]) -> NDArray[np.float64]:
    """All walkers in one call, which spreads them over the cores."""
    inside = np.all((points > LOW) & (points < HIGH), axis=1)
    values = np.full(len(points), -np.inf)
    values[inside] = likelihood(points[inside])
    return values


start = np.random.default_rng(1).uniform([-15, 3], [-14, 5], (WALKERS, 2))
sampler = emcee.EnsembleSampler(WALKERS, 2, log_posterior, vectorize=True)
sampler.run_mcmc(emcee.State(start, random_state=np.random.RandomState(1).get_state()), STEPS)
for name, samples in zip(likelihood.parameters, sampler.get_chain(discard=BURN, flat=True).T, strict=True):
    print(name, *np.quantile(samples, [0.05, 0.5, 0.95]).round(2))
