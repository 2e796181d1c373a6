"""The baseline for reduce, with NANOGrav's noise model.

Usage: python bench/numpy_reduce.py FOLDER OUT.npz NOISE.json...
"""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
from harmonics import Floats, harmonics
from pyarrow import feather
from scipy.linalg import qr, solve_triangular

YEAR_S, PAIRS, KEPT = 365.25 * 86400, 30, 14


def power_law(log10_a: float, gamma: float, pairs: int, span_s: float) -> Floats:
    f = np.repeat(np.arange(1, pairs + 1), 2) / span_s
    return np.asarray(100**log10_a / (12 * np.pi**2) * YEAR_S ** (3 - gamma) * f**-gamma / span_s)


def whiten(table: Any, name: str, noise: dict[str, float], rows: Floats) -> None:
    """By EFAC, EQUAD and ECORR, in place."""
    times, errors = table["toas"].to_numpy(), table["toaerrs"].to_numpy()
    backends = table["backend_flags"].to_numpy()
    for backend in np.unique(backends):
        key, own = f"{name}_{backend}_", np.flatnonzero(backends == backend)
        own = own[np.argsort(times[own], kind="stable")]
        u = 1 / (noise[key + "efac"] * np.hypot(errors[own], 10 ** noise[key + "log10_t2equad"]))[:, None]
        starts = [0]
        while (following := int(np.searchsorted(times[own], times[own[starts[-1]]] + 1))) < len(own):
            starts.append(following)
        sizes, total = np.diff([*starts, len(own)]), np.add.reduceat(u**2, starts)
        shrink = (1 - (1 + 100 ** noise[key + "log10_ecorr"] * total) ** -0.5) / total
        block = rows[own] * u
        rows[own] = block - u * np.repeat(shrink * np.add.reduceat(u * block, starts), sizes, axis=0)


def statistics(path: Path, given: dict[str, float], span_s: float) -> tuple[Floats, Floats, list[float]]:
    """R, x and the position."""
    table = feather.read_table(path)
    about = json.loads(table.schema.metadata[b"json"])
    name, noise = about["name"], about.get("noisedict", {}) | given
    design = np.column_stack([table[column] for column in table.column_names if column.startswith("Mmat_")])
    design = design[:, design.any(axis=0)]
    phases = 2 * np.pi * np.outer(table["toas"], np.arange(1, PAIRS + 1)) / span_s
    waves = np.stack([np.sin(phases), np.cos(phases)], axis=2).reshape(len(phases), -1)
    rows = np.column_stack([design / np.linalg.norm(design, axis=0), waves, table["residuals"]])
    whiten(table, name, noise, rows)
    # Red noise shares F's columns, so it joins after the timing model is gone.
    small = qr(rows, mode="raw", overwrite_a=True, check_finite=False)[1][-2 * PAIRS - 1 :, -2 * PAIRS - 1 :]
    red = power_law(noise[f"{name}_red_noise_log10_A"], abs(noise[f"{name}_red_noise_gamma"]), PAIRS, span_s)
    stacked = np.block([[small[:, :-1] * np.sqrt(red), small], [np.eye(2 * PAIRS, 4 * PAIRS + 1)]])
    root = qr(stacked, mode="raw")[1][2 * PAIRS : -1, 2 * PAIRS :]
    return root[:, :-1], root[:, -1], about["pos"]


def main(folder: str, out: str, *noise_files: str) -> None:
    given = {key: value for path in noise_files for key, value in json.loads(Path(path).read_text()).items()}
    paths = sorted(Path(folder).glob("*.feather"))
    span_s = np.ptp(np.concatenate([feather.read_table(path, ["toas"])["toas"] for path in paths]))
    roots, xs, positions = map(
        np.array, zip(*(statistics(path, given, span_s) for path in paths), strict=True)
    )
    kept, size = roots[:, :, : 2 * KEPT], 2 * PAIRS
    fiducial = np.eye(size) + kept * power_law(-14.6, 13 / 3, KEPT, span_s) @ kept.transpose(0, 2, 1)
    w = np.array([solve_triangular(low, np.eye(size), lower=True) for low in np.linalg.cholesky(fiducial)])
    rows = [
        np.hstack([np.kron(y[:4], root), np.kron(y[4:], root[:, : 2 * KEPT])])
        for y, root in zip(harmonics(positions), w @ roots, strict=True)
    ]
    q = np.linalg.qr(np.vstack([*rows, np.eye(4 * size, 4 * size + 10 * KEPT) / 1e-4]))[0][:, 4 * size :]
    prior, maps = q[-4 * size :], q[: -4 * size].reshape(len(paths), size, -1).transpose(0, 2, 1) @ w
    x = np.clip((1 - positions @ positions.T) / 2, 1e-300, 1)
    correlation = 1.5 * x * np.log(x) - x / 4 + 0.5 + 0.5 * np.eye(len(x))
    pairs = (maps @ kept).reshape(len(paths), -1, KEPT, 2)
    np.savez(
        out,
        data=np.einsum("pik,pk->i", maps, xs),
        noise=prior.T @ prior + (maps @ maps.transpose(0, 2, 1)).sum(axis=0),
        signal=np.einsum("aifs,ab,bjfs->fij", pairs, correlation, pairs, optimize=True),
        span_s=span_s,
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
