"""The default model of `sample` by plain Metropolis-within-Gibbs, in NumPy on one core.

Arguments: a file of statistics, the planets' templates, how many sweeps, and where to save the draws.
"""

import sys

import numpy as np
from harmonics import Floats, harmonics
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from threadpoolctl import threadpool_limits

YEAR_S, LOW, SHARED = 365.25 * 86400, 28, 5 * 28
RED, BACKGROUND = np.array([[-20, 0], [-11, 7]]), np.array([[-18, 0], [-11, 7]])
# The quadrupole's share of Hellings-Downs.
QUADRUPOLE = 1.5 * 5 / 24


class Chain:
    def __init__(self, path: str, templates: Floats) -> None:
        data, self.rng = np.load(path), np.random.default_rng(0)
        self.s, self.z, self.span_s = data["information"], data["projection"], float(data["span_s"])
        y, count = harmonics(data["positions"]), len(self.z)
        patterns = np.einsum("pm,jk->pjmk", y[:, 4:], np.eye(60, LOW)).reshape(count, 60, SHARED)
        planets = np.einsum("tja,pa->pjt", templates, y[:, [3, 1, 2]] * np.sqrt(4 * np.pi / 3))
        self.u = np.concatenate([patterns, np.tile(np.eye(60), (count, 1, 1)), planets], axis=2)
        self.red, self.background = np.tile([-14.0, 3.0], (count, 1)), np.array([-14.2, 3.2])
        self.sizes = np.append(np.full(30, -9.0), -1.0)

    def power_law(self, law: Floats) -> Floats:
        cycles = np.repeat(np.arange(1, 31), 2) * YEAR_S / self.span_s
        return np.asarray(
            100 ** law[..., :1] / (12 * np.pi**2) * YEAR_S**3 * cycles ** -law[..., 1:] / self.span_s
        )

    def own(self, red: Floats, background: Floats, z: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Each pulsar's m(D, S, z), √D, L and L⁻¹√D z."""
        root = np.sqrt(
            self.power_law(red) + (1 - QUADRUPOLE) * self.power_law(background) * (np.arange(60) < LOW)
        )
        lower = np.linalg.cholesky(np.eye(60) + root[:, :, None] * self.s * root[:, None, :])
        x = np.array(
            [
                solve_triangular(*one, lower=True, check_finite=False)
                for one in zip(lower, root * z, strict=True)
            ]
        )
        return 0.5 * (x * x).sum(1) - np.log(np.diagonal(lower, axis1=1, axis2=2)).sum(1), root, lower, x

    def system(self, background: Floats) -> tuple[float, Floats, Floats]:
        values, root, lower, x = self.own(self.red, background, self.z)
        pairs = zip(lower, root[:, :, None] * self.s, strict=True)
        w = np.array([solve_triangular(*one, lower=True, check_finite=False) for one in pairs])
        a, b = self.s - w.transpose(0, 2, 1) @ w, self.z - np.einsum("pjk,pj->pk", w, x)
        u = self.u.reshape(-1, self.u.shape[2])
        return float(values.sum()), u.T @ (a @ self.u).reshape(u.shape), u.T @ b.ravel()

    def deviations(self, background: Floats, sizes: Floats) -> Floats:
        modes = np.tile(np.sqrt(self.power_law(background)[:LOW] * QUADRUPOLE * 4 * np.pi / 5), 5)
        return np.concatenate([modes, np.repeat(10 ** sizes[:30], 2), np.full(16, 10 ** sizes[30])])

    def accepts(self, gain: Floats | float) -> Floats:
        return np.asarray(np.log(self.rng.random(np.shape(gain))) < gain)

    def sweep(self) -> None:
        value, p, q = self.system(self.background)
        here = value + marginal(self.deviations(self.background, self.sizes), p, q)
        trial = self.background + self.rng.normal(size=2) @ np.array([[0.06, 0], [-0.2, 0.5]])
        if within(trial, BACKGROUND):
            other = self.system(trial)
            if self.accepts(other[0] + marginal(self.deviations(trial, self.sizes), *other[1:]) - here):
                self.background, (value, p, q) = trial, other

        root = self.deviations(self.background, self.sizes)[:SHARED]
        cross = root[:, None] * p[:SHARED, SHARED:]
        solved = cho_solve(cho_factor(np.eye(SHARED) + np.outer(root, root) * p[:SHARED, :SHARED]), cross)
        errors = p[SHARED:, SHARED:] - cross.T @ solved, q[SHARED:] - solved.T @ (root * q[:SHARED])
        here = marginal(self.deviations(self.background, self.sizes)[SHARED:], *errors)
        for place in range(31):
            sizes, ends = self.sizes.copy(), (-10, -5) if place < 30 else (-2, 1.5)
            sizes[place] = self.rng.uniform(*ends)
            there = marginal(self.deviations(self.background, sizes)[SHARED:], *errors)
            if self.accepts(there - here):
                self.sizes, here = sizes, there

        root = self.deviations(self.background, self.sizes)
        lower = np.linalg.cholesky(np.eye(len(q)) + np.outer(root, root) * p)
        whitened = solve_triangular(lower, root * q, lower=True) + self.rng.normal(size=len(q))
        z = self.z - np.einsum("pjk,pk->pj", self.s, self.u @ (root * solve_triangular(lower.T, whitened)))

        values = self.own(self.red, self.background, z)[0]
        for fresh in (True, False, True, False):
            laws = (
                self.rng.uniform(RED[0], RED[1], self.red.shape)
                if fresh
                else self.red + self.rng.normal(size=self.red.shape) * [0.15, 0.5]
            )
            laws = np.where(within(laws, RED)[:, None], laws, self.red)
            others = self.own(laws, self.background, z)[0]
            taken = self.accepts(others - values)
            self.red, values = np.where(taken[:, None], laws, self.red), np.where(taken, others, values)


def within(laws: Floats, ends: Floats) -> Floats:
    return np.asarray(((ends[0] < laws) & (laws < ends[1])).all(-1))


def marginal(root: Floats, p: Floats, q: Floats) -> float:
    lower = np.linalg.cholesky(np.eye(len(q)) + np.outer(root, root) * p)
    x = solve_triangular(lower, root * q, lower=True, check_finite=False)
    return float(0.5 * x @ x - np.log(np.diag(lower)).sum())


if __name__ == "__main__":
    chain, draws = Chain(sys.argv[1], np.load(sys.argv[2])), []
    with threadpool_limits(1):
        for _ in range(int(sys.argv[3])):
            chain.sweep()
            draws.append(chain.background)
    np.save(sys.argv[4], draws)
