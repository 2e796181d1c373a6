"""The sampler of `noise` in NumPy on one core, for a pulsar with no shared ECORR, solar wind or dips.

Arguments: a Feather file, the array's span in seconds, how many sweeps, and where to save the draws.
"""

import sys
import time

import numpy as np
from harmonics import Floats
from numpy.typing import NDArray
from pyarrow import feather
from scipy.linalg import cholesky, solve_triangular
from threadpoolctl import threadpool_limits

YEAR_S, FINEST_S = 365.25 * 86400, 40 * 86400
LAWS, WHITES = np.array([[-20, 0], [-11, 7]]), np.array([[0.1, -9, -9], [10, -4.5, -4.5]])
WARM_UP = 100


class Backend:
    """Its TOAs, the observation of each, and its EFAC, EQUAD and ECORR."""

    def __init__(self, rows: NDArray[np.intp], toas: Floats, errors: Floats) -> None:
        self.rows, self.variances = rows, errors[rows] ** 2
        self.starts = np.flatnonzero(np.diff(toas[rows], prepend=0) >= 1)
        self.shared = np.diff(self.starts, append=len(rows)) > 1
        self.values = np.array([1.0, -8.0, -7.5])

    def factors(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """1/σ², and for each observation 1 + ECORR²·Σ1/σ² and ECORR² over that."""
        weights = 1 / (values[0] ** 2 * (self.variances + 100 ** values[1]))
        ecorrs = 100 ** values[2] * self.shared
        spreads = 1 + ecorrs * np.add.reduceat(weights, self.starts)
        return weights, spreads, ecorrs / spreads

    def log_likelihood(self, values: Floats, left: Floats) -> float:
        weights, spreads, shrinks = self.factors(values)
        sums = np.add.reduceat(weights * left, self.starts)
        return 0.5 * float(
            np.log(weights).sum() - np.log(spreads).sum() - weights @ left**2 + shrinks @ sums**2
        )


class Chain:
    def __init__(self, path: str, span_s: float) -> None:
        table, self.rng = feather.read_table(path).sort_by("toas"), np.random.default_rng(0)
        toas, errors, freqs, residuals = (
            table[key].to_numpy() for key in ("toas", "toaerrs", "freqs", "residuals")
        )
        design = np.column_stack(
            [table[key].to_numpy() for key in table.column_names if key.startswith("Mmat_")]
        )
        design = design[:, np.any(design, axis=0)]
        basis, values, _ = np.linalg.svd(design / np.linalg.norm(design, axis=0), full_matrices=False)
        blocks, own_s = [basis[:, values > 1e-10]], np.ptp(toas)
        self.spectra = []
        for first, last, length_s, index in [
            (1, 30, span_s, 0),
            (31, min(100, span_s // FINEST_S), span_s, 0),
            (1, min(100, own_s // FINEST_S), own_s, 2),
            (1, 30, own_s, 4),
        ]:
            frequencies = np.repeat(np.arange(first, last + 1), 2) / length_s
            phases = 2 * np.pi * np.outer(toas, frequencies) + np.arange(len(frequencies)) % 2 * np.pi / 2
            blocks.append(np.sin(phases) * (1400 / freqs[:, None]) ** index)
            self.spectra.append((frequencies * YEAR_S, YEAR_S**3 / (12 * np.pi**2 * length_s)))
        ends = np.cumsum([block.shape[1] for block in blocks])
        self.timing, self.places = ends[0], [np.arange(a, b) for a, b in zip(ends, ends[1:], strict=False)]
        self.columns, names = (
            np.column_stack([*blocks, residuals]),
            np.array(table["backend_flags"].to_pylist()),
        )
        self.backends = [Backend(np.flatnonzero(names == name), toas, errors) for name in np.unique(names)]
        self.laws = np.tile([-14.0, 3.0], (4, 1))

    def variances(self, process: int, law: Floats) -> Floats:
        cycles, unit = self.spectra[process]
        return np.asarray(unit * 100 ** law[0] * cycles ** -law[1])

    def precisions(self) -> Floats:
        return np.concatenate(
            [np.zeros(self.timing), *(1 / self.variances(*one) for one in enumerate(self.laws))]
        )

    def gram(self) -> Floats:
        roots, taken = np.empty(len(self.columns)), []
        for backend in self.backends:
            weights, _, shrinks = backend.factors(backend.values)
            roots[backend.rows] = np.sqrt(weights)
            if backend.shared.any():
                sums = np.add.reduceat(weights[:, None] * self.columns[backend.rows], backend.starts)
                taken.append((sums * np.sqrt(shrinks)[:, None])[backend.shared])
        whitened, shared = self.columns * roots[:, None], np.vstack(taken or [0 * self.columns[:1]])
        return np.asarray(whitened.T @ whitened - shared.T @ shared)

    def accepts(self, gain: float) -> bool:
        return bool(np.log(self.rng.random()) < gain)

    def draw_law(self, process: int, gram: Floats) -> None:
        own = np.append(self.places[process], len(gram) - 1)
        others = np.setdiff1d(np.arange(len(gram)), own)
        lower = cholesky(gram[np.ix_(others, others)] + np.diag(self.precisions()[others]), lower=True)
        cross = solve_triangular(lower, gram[np.ix_(others, own)], lower=True, check_finite=False)
        rest = gram[np.ix_(own, own)] - cross.T @ cross

        def marginal(law: Floats) -> float:
            variances = self.variances(process, law)
            try:
                lower = cholesky(rest[:-1, :-1] + np.diag(1 / variances), lower=True, check_finite=False)
            except np.linalg.LinAlgError:
                return -np.inf
            whitened = solve_triangular(lower, rest[:-1, -1], lower=True, check_finite=False)
            return 0.5 * float(whitened @ whitened - np.log(variances * np.diag(lower) ** 2).sum())

        here = marginal(self.laws[process])
        for step in range(12):
            moved = self.laws[process] + self.rng.normal(size=2) * [0.15, 0.5] * [0.4, 1.5][step % 2]
            law = self.rng.uniform(LAWS[0], LAWS[1]) if step % 3 == 0 else moved
            if np.all((LAWS[0] < law) & (law < LAWS[1])) and self.accepts((there := marginal(law)) - here):
                self.laws[process], here = law, there

    def draw_white(self, backend: Backend, left: Floats) -> None:
        here = backend.log_likelihood(backend.values, left)
        for step in range(12 if backend.shared.any() else 8):
            values, which = backend.values.copy(), step // 4
            width = 1.5 * values[0] / np.sqrt(len(left)) if which == 0 else 0.15
            is_fresh = which > 0 and step % 2 == 0
            values[which] = (
                self.rng.uniform(*WHITES[:, which]) if is_fresh else self.rng.normal(values[which], width)
            )
            if WHITES[0, which] < values[which] < WHITES[1, which]:
                # The width of EFAC's step depends on EFAC.
                ratio, jump = values[0] / backend.values[0], (values[0] - backend.values[0]) / width
                there = backend.log_likelihood(values, left)
                if self.accepts(there - here - np.log(ratio) + 0.5 * jump**2 * (1 - ratio**-2)):
                    backend.values, here = values, there

    def sweep(self) -> Floats:
        gram = self.gram()
        for process in range(4):
            self.draw_law(process, gram)
        lower = cholesky(gram[:-1, :-1] + np.diag(self.precisions()), lower=True)
        whitened = solve_triangular(lower, gram[:-1, -1], lower=True) + self.rng.normal(size=len(lower))
        left = self.columns @ np.append(-solve_triangular(lower.T, whitened), 1)
        for backend in self.backends:
            self.draw_white(backend, left[backend.rows])
        return np.concatenate(
            [self.laws.ravel(), *(one.values[: 2 + one.shared.any()] for one in self.backends)]
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        chain = Chain(sys.argv[1], float(sys.argv[2]))
        for _ in range(WARM_UP):
            chain.sweep()
        start = time.process_time()
        draws = [chain.sweep() for _ in range(int(sys.argv[3]))]
        np.savez(sys.argv[4], draws=draws, seconds=time.process_time() - start)
