"""ln L without the ptamodes package. Usage: python examples/plain_numpy.py modes.npz LOG10_A GAMMA"""

import sys

import numpy as np

modes, log10_a, gamma = np.load(sys.argv[1]), float(sys.argv[2]), float(sys.argv[3])
year_s, f, d = 365.25 * 86400, modes["frequencies_hz"], modes["data"]
phi = 100**log10_a / (12 * np.pi**2) * year_s ** (3 - gamma) * f**-gamma / modes["span_s"]
covariance = modes["noise"] + np.tensordot(phi, modes["signal"], 1)
print(-0.5 * (d @ np.linalg.solve(covariance, d) + np.linalg.slogdet(2 * np.pi * covariance)[1]))
