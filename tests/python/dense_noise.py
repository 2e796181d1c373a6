"""The releases' noise models, written out from their definitions in NumPy."""

import re
from typing import NamedTuple

import numpy as np
from arrays import YEAR, fourier
from scipy.linalg import orth

DAY, AU_PER_PC, AU_S = 86400, np.pi / 648_000, 499.004783836
BANDS = {"40CM": (0, 960), "20CM": (960, 2048), "10CM": (2048, 4032), "all": (0, np.inf)}
BANDS |= {"low": BANDS["40CM"], "mid_mid": BANDS["20CM"], "high_high": (2048, np.inf)}


class Noise(NamedTuple):
    variances: np.ndarray
    root: np.ndarray
    """The covariance holds this times its transpose."""
    delays: np.ndarray


def waves(times, hertz, log10_a, gamma):
    """Sines and cosines, each times its deviation."""
    phi = 100.0**log10_a / (12 * np.pi**2) * YEAR**3 * (hertz * YEAR) ** -gamma * np.diff(hertz, prepend=0)
    phases = 2 * np.pi * np.outer(times, hertz)
    return np.hstack([np.sin(phases) * np.sqrt(phi), np.cos(phases) * np.sqrt(phi)])


def harmonics(count, span_s):
    return np.arange(1, int(count) + 1) / span_s


def epochs(times, chosen, least=2):
    groups = []
    for row in sorted(np.flatnonzero(chosen), key=times.__getitem__):
        if groups and times[row] - times[groups[-1][0]] < 1:
            groups[-1].append(row)
        else:
            groups.append([row])
    groups = [group for group in groups if len(group) >= least]
    basis = np.zeros((len(times), len(groups)))
    for place, group in enumerate(groups):
        basis[group, place] = 1
    return basis


def wind(to_sun_s, position, freqs):
    """The delay of one electron a cm³ at the Earth."""
    distance = np.linalg.norm(to_sun_s, axis=1)
    angle = np.arccos(to_sun_s @ position / distance)
    return 4148.808 / freqs**2 * AU_PER_PC * (np.pi - angle) / (distance / AU_S * np.sin(angle))


def dip(pulsar, values, stem, index):
    days = np.asarray(pulsar.toas) / DAY - values[f"{stem}_t0"]
    shape = (days >= 0) * np.exp(-abs(days) / 10 ** values[f"{stem}_log10_tau"])
    return -(10 ** values[f"{stem}_log10_Amp"]) * shape * (1400 / pulsar.freqs) ** index


def white(pulsar, values):
    efac, equad = (
        np.array([values[f"{backend}_{key}"] for backend in pulsar.backend_flags])
        for key in ("efac", "log10_tnequad")
    )
    return (efac * pulsar.toaerrs) ** 2 + 100.0**equad


def stems(values, ending):
    return [key.removesuffix(ending) for key in values if key.endswith(ending)]


def ppta(pulsar, values, per_electron, with_red):
    """`values` lack the pulsar's name. Red noise has under 30 pairs, so a posterior leaves it all out."""
    times, freqs, span_s = pulsar.toas, pulsar.freqs, np.ptp(pulsar.toas)
    parts, delays = [], values.get("n_earth", 0) * per_electron

    def holding(text):
        return np.array([text in backend for backend in pulsar.backend_flags])

    def within(band):
        return (BANDS[band][0] < freqs) & (freqs <= BANDS[band][1])

    for stem in stems(values, "_log10_ecorr"):
        label = re.sub("^basis_ecorr_(group_)?", "", stem)
        band = re.sub("_(uwl|dr2)$", "", label)
        chosen = (
            within(band) & (holding("UWL") == label.endswith("_uwl")) if band in BANDS else holding(label)
        )
        parts.append(epochs(times, chosen) * 10 ** values[f"{stem}_log10_ecorr"])
    plain = {"red_noise": (240, 0), "hf_noise": (30, 0), "dm_gp": (60, 2), "chrom_gp": (240, 4)}
    for stem in stems(values, "_log10_A"):
        if stem == "red_noise" and not with_red:
            continue
        if stem in plain:
            days, index = plain[stem]
            hertz, weight = harmonics(span_s / DAY / days, span_s), (1400 / freqs) ** index
        elif stem == "gp_sw":
            count = int(span_s / DAY / 60)
            hertz, weight = np.geomspace(1, count, count) / span_s, per_electron
        elif stem.startswith("band_noise_"):
            weight = within(stem.removeprefix("band_noise_"))
            hertz = harmonics(span_s / DAY / 60, np.ptp(times[weight]))
        else:
            weight = holding(stem.removeprefix("group_noise_"))
            own_s = np.ptp(times[weight])
            hertz = np.linspace(1 / own_s, 1 / (30 * DAY), int(own_s / DAY / 30))
        parts.append(
            waves(times, hertz, values[f"{stem}_log10_A"], values[f"{stem}_gamma"]) * weight[:, None]
        )
    for stem in stems(values, "_log10_Amp"):
        size = 10 ** values[f"{stem}_log10_Amp"] * (1400 / freqs) ** 2
        if stem == "dm1yr":
            delays = delays + size * np.sin(2 * np.pi * times / YEAR + values["dm1yr_phase"])
        elif stem == "dmgauss":
            widths = (times / DAY - values["dmgauss_epoch"]) / 10 ** values["dmgauss_log10_sigma"]
            delays = delays + size * np.exp(-(widths**2) / 2)
        else:
            delays = delays + dip(pulsar, values, stem, values[f"{stem}_idx"])
    return Noise(white(pulsar, values), np.hstack([np.empty((len(times), 0)), *parts]), delays)


def epta(pulsar, values, counts, red_from=0):
    """`counts` has the pairs of `rn`, `dm_gp` and `cn_4.0_gp`. Red noise keeps those past `red_from`."""
    times, freqs = pulsar.toas, pulsar.freqs
    weights = {
        "rn": freqs**0,
        "dm_gp": 12**0.5 * np.pi / (2.41e-4 * freqs**2),
        "cn_4.0_gp": (1400 / freqs) ** 4,
    }
    parts = [np.empty((len(times), 0))]
    for stem in stems(values, "_log10_A"):
        hertz = harmonics(counts[stem], np.ptp(times))
        part = (
            waves(times, hertz, values[f"{stem}_log10_A"], values[f"{stem}_gamma"]) * weights[stem][:, None]
        )
        parts.append(part[:, np.tile(np.arange(len(hertz)), 2) >= (red_from if stem == "rn" else 0)])
    delays = sum(dip(pulsar, values, stem, 1) for stem in stems(values, "_log10_Amp"))
    return Noise(white(pulsar, values), np.hstack(parts), delays + 0 * times)


def statistics(pulsars, noises, pairs, span_s):
    """S and z of one pulsar's several data sets, each with its own timing model and its own noise."""
    information, projection = 0, 0
    for pulsar, noise in zip(pulsars, noises, strict=True):
        errors, count = np.sqrt(noise.variances)[:, None], noise.root.shape[1]
        design = pulsar.Mmat / errors
        design = orth(design / np.linalg.norm(design, axis=0).clip(1e-300), 1e-11)
        nuisance = np.vstack(
            [np.hstack([design, noise.root / errors]), np.zeros((count, design.shape[1] + count))]
        )
        nuisance[len(errors) :, design.shape[1] :] = np.eye(count)
        data = (
            np.column_stack([fourier(pulsar.toas, pairs, span_s), pulsar.residuals - noise.delays]) / errors
        )
        data, basis = np.vstack([data, np.zeros((count, data.shape[1]))]), np.linalg.qr(nuisance)[0]
        data -= basis @ (basis.T @ data)
        information, projection = (
            information + data.T[:-1] @ data[:, :-1],
            projection + data.T[:-1] @ data[:, -1],
        )
    return information, projection


def assert_same(got, expected, tolerance=1e-7):
    for ours, theirs in zip(got, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=tolerance * abs(theirs).max(), rtol=0)


def log_likelihood(information, projection, phi):
    """What a process of these variances adds to ln L."""
    inner = np.eye(len(phi)) + np.sqrt(np.outer(phi, phi)) * information
    scaled = np.sqrt(phi) * projection
    return (scaled @ np.linalg.solve(inner, scaled) - np.linalg.slogdet(inner)[1]) / 2
