"""The model of `sample` as one covariance over every TOA, from the textbook formulas."""

import numpy as np
from arrays import fourier, hellings_downs, power_law
from numpy.polynomial.legendre import legval
from scipy.linalg import block_diag, null_space

TILT = np.radians(84381.406 / 3600)
TO_ECLIPTIC = np.array([[1, 0, 0], [0, np.cos(TILT), np.sin(TILT)], [0, -np.sin(TILT), np.cos(TILT)]])


class Dense:
    def __init__(self, pulsars, model, frequencies, clock="free", ephemeris="planets"):
        self.pulsars, self.frequencies, self.clock, self.ephemeris = pulsars, frequencies, clock, ephemeris
        self.span, self.pairs = model.statistics.span_s, len(model.statistics.frequencies_hz)
        self.positions, self.templates = np.array([p.pos for p in pulsars]), model.templates
        # The combinations of whitened TOAs that no timing model can touch.
        keep = [null_space((p.Mmat / p.toaerrs[:, None]).T).T / p.toaerrs for p in pulsars]
        self.data = np.concatenate([g @ p.residuals for g, p in zip(keep, pulsars, strict=True)])
        self.waves = block_diag(
            *(g @ fourier(p.toas, self.pairs, self.span) for g, p in zip(keep, pulsars, strict=True))
        )

    def correlation(self, lmax):
        if lmax == "all":
            return hellings_downs(self.positions)
        weights = [0, 0, *(1.5 * (2 * n + 1) / ((n + 2) * (n + 1) * n * (n - 1)) for n in range(2, lmax + 1))]
        correlation = legval(self.positions @ self.positions.T, weights)
        np.fill_diagonal(correlation, 1)
        return correlation

    def sizes(self, point, part, count):
        return np.repeat([100 ** point[f"{part}_log10_rho_{k}"] for k in range(count)], 2)

    def background(self, point):
        if "gw_log10_A" in point:
            phi = power_law(point["gw_log10_A"], point["gw_gamma"], self.frequencies, self.span)
        else:
            phi = self.sizes(point, "gw", self.frequencies)
        return np.diag(np.pad(phi, (0, 2 * self.pairs - len(phi))))

    def error(self, point, part, kind):
        if kind == "free":
            return np.diag(self.sizes(point, part, self.pairs))
        return np.eye(2 * self.pairs) * (1e-8 if kind == "wide" else 0)

    def clock_prior(self, point):
        return np.kron(np.ones((len(self.pulsars),) * 2), self.error(point, "clock", self.clock))

    def seen(self, prior):
        return self.waves @ prior @ self.waves.T

    def covariance(self, point, correlation):
        laws = [
            (point[f"{p.name}_red_noise_log10_A"], point[f"{p.name}_red_noise_gamma"]) for p in self.pulsars
        ]
        prior = np.diag(np.concatenate([power_law(*law, self.pairs, self.span) for law in laws]))
        prior += np.kron(correlation, self.background(point)) + self.clock_prior(point)
        prior += np.kron(self.positions @ self.positions.T, self.error(point, "ephemeris", self.ephemeris))
        if self.ephemeris == "planets":
            planets = np.einsum("tja,pa->pjt", self.templates, self.positions @ TO_ECLIPTIC.T).reshape(-1, 16)
            prior += 100 ** point["ephemeris_log10_scale"] * planets @ planets.T
        return np.eye(len(self.data)) + self.seen(prior)

    def log_likelihood(self, point, correlation):
        """Less that of white noise alone."""
        covariance = self.covariance(point, correlation)
        squares = self.data @ self.data - self.data @ np.linalg.solve(covariance, self.data)
        return 0.5 * (squares - np.linalg.slogdet(covariance)[1])

    def scores(self, point, patterns):
        """Each pattern's score, their Fisher matrix, and the first one's χ² weights."""
        lower = np.linalg.cholesky(self.covariance(point, np.eye(len(self.pulsars))))
        apart = 1 - np.eye(len(self.pulsars))
        crosses = [self.seen(np.kron(pattern * apart, self.background(point))) for pattern in patterns]
        crosses = [np.linalg.solve(lower, np.linalg.solve(lower, cross).T) for cross in crosses]
        data = np.linalg.solve(lower, self.data)
        scores = np.array([data @ cross @ data - np.trace(cross) for cross in crosses]) / 2
        fisher = np.array([[np.sum(a * b) for a in crosses] for b in crosses]) / 2
        return scores, fisher, np.linalg.eigvalsh(crosses[0]) / 2


def typical_point(model, rng):
    """Every part within a factor of some ten of the noise."""
    ranges = {
        "log10_A": (-14.3, -13.3),
        "gamma": (2, 5),
        "log10_rho": (-7.5, -6.5),
        "log10_scale": (-0.5, 0.5),
    }
    return {
        name: rng.uniform(*next(ends for key, ends in ranges.items() if key in name))
        for name in model.parameters
    }
