"""Small arrays with fitted timing models, and the textbook formulas, in NumPy alone."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import ptamodes

ROOT = Path(__file__).parents[2]
EVENTS, NOISE = ROOT / "fixtures/array.csv", ROOT / "fixtures/array.noise.json"
YEAR = 365.25 * 86400
START = 55000 * 86400.0


def command(*args, cwd=None):
    line = [sys.executable, "-m", "ptamodes", *map(str, args)]
    return subprocess.run(line, capture_output=True, text=True, cwd=cwd, check=False)


def design(times, later):
    years = (times - START) / YEAR - 5
    return np.column_stack(
        [years**0, years, years**2, np.sin(2 * np.pi * years), np.cos(2 * np.pi * years), later]
    )


def array(rng, count=12, toas=40):
    """Pulsars with white residuals, two backends, and spin, position and a jump to fit."""
    pulsars = []
    for number in range(count):
        times = START + np.sort(rng.uniform(rng.uniform(0, 3), 10, toas)) * YEAR
        position = rng.normal(size=3)
        errors = rng.uniform(1e-7, 3e-7) * rng.uniform(0.7, 1.4, toas)
        later = np.arange(toas) > toas / 2
        name = f"P{number:02}"
        pulsars.append(
            ptamodes.Pulsar(
                name,
                times,
                errors * rng.normal(size=toas),
                errors,
                pos=position / np.linalg.norm(position),
                Mmat=design(times, later),
                freqs=rng.choice([800.0, 1400.0, 2300.0], toas),
                backend_flags=np.where(later, "new", "old"),
                noisedict={f"{name}_old_efac": 1.0, f"{name}_new_efac": 1.0},
            )
        )
    return pulsars


def observed_together(rng, count=5, epochs=40):
    """As `array`, with no noise values. Each backend gives two TOAs an epoch, and all four are within 1 s."""
    pulsars = array(rng, count, 4 * epochs)
    for pulsar in pulsars:
        pulsar.toas = np.repeat(pulsar.toas[::4], 4) + np.tile([0, 0.1, 0.2, 0.3], epochs)
        pulsar.Mmat = design(pulsar.toas, pulsar.Mmat[:, -1])
        pulsar.backend_flags = np.tile(["ASP", "ASP", "PUPPI", "PUPPI"], epochs)
        pulsar.noisedict = None
    return pulsars


def span(pulsars):
    return max(p.toas.max() for p in pulsars) - min(p.toas.min() for p in pulsars)


def fourier(times, pairs, span_s):
    phases = 2 * np.pi * np.outer(times, np.arange(1, pairs + 1)) / span_s
    return np.stack([np.sin(phases), np.cos(phases)], axis=2).reshape(len(times), -1)


def power_law(log10_a, gamma, pairs, span_s):
    """φ for each sine and cosine."""
    f = np.repeat(np.arange(1, pairs + 1), 2) / span_s
    return 100.0**log10_a / (12 * np.pi**2) * YEAR ** (3 - gamma) * f**-gamma / span_s


def hellings_downs(positions):
    x = np.clip((1 - positions @ positions.T) / 2, 1e-300, 1)
    return 1.5 * x * np.log(x) - x / 4 + 0.5 + 0.5 * np.eye(len(x))


def fitted(pulsar, signal):
    """The pulsar, plus what a weighted fit of its timing model leaves of `signal`."""
    design = pulsar.Mmat / pulsar.toaerrs[:, None]
    design = design / np.maximum(np.linalg.norm(design, axis=0), 1e-300)
    absorbed = design @ np.linalg.lstsq(design, signal / pulsar.toaerrs, rcond=1e-12)[0]
    return replace(pulsar, residuals=pulsar.residuals + signal - absorbed * pulsar.toaerrs)


def with_background(seed, count, log10_a):
    """An `array` with Hellings-Downs at γ = 13/3, on three frequencies."""
    rng = np.random.default_rng(seed)
    pulsars = array(rng, count)
    root = np.linalg.cholesky(hellings_downs(np.array([p.pos for p in pulsars])))
    signal = root @ rng.normal(size=(count, 6)) * np.sqrt(power_law(log10_a, 13 / 3, 3, span(pulsars)))
    return [fitted(p, fourier(p.toas, 3, span(pulsars)) @ c) for p, c in zip(pulsars, signal, strict=True)]


def clock(times):
    """1 µs, with a period of 5.3 years."""
    return 1e-6 * np.sin(2 * np.pi * times / (5.3 * YEAR))


def dipole(pulsar):
    """1 µs, circling in the ecliptic at Jupiter's period."""
    phase, tilt = 2 * np.pi * pulsar.toas / (11.86 * YEAR), np.radians(84381.406 / 3600)
    x, y = pulsar.pos[0], pulsar.pos[1] * np.cos(tilt) + pulsar.pos[2] * np.sin(tilt)
    return 1e-6 * (x * np.cos(phase) + y * np.sin(phase))
