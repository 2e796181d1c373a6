"""The background's amplitude and spectral index, by PTMCMCSampler.

Usage: python examples/run_ptmcmc.py modes.npz chains/
"""

import sys
from pathlib import Path

import numpy as np
import ptamodes
from numpy.typing import NDArray
from PTMCMCSampler.PTMCMCSampler import PTSampler

LOW, HIGH = np.array([-18.0, 0.0]), np.array([-11.0, 7.0])
STEPS, BURN, THIN = 12_000, 2_000, 2

likelihood, folder = ptamodes.load(sys.argv[1]).likelihood(), Path(sys.argv[2])


def log_prior(point: NDArray[np.float64]) -> float:
    return 0.0 if np.all((point > LOW) & (point < HIGH)) else -np.inf


sampler = PTSampler(2, likelihood, log_prior, 0.1 * np.eye(2), outDir=str(folder), verbose=False, seed=1)
sampler.sample(np.array([-14.5, 13 / 3]), STEPS, burn=BURN, thin=THIN)
chain = np.loadtxt(folder / "chain_1.txt")[BURN // THIN :, :2]
for name, samples in zip(likelihood.parameters, chain.T, strict=True):
    print(name, *np.quantile(samples, [0.05, 0.5, 0.95]).round(2))
