"""Small arrays whose noise is all drawn from the priors of `noise`, and what it and `sample` make of them."""

import json
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import ptamodes
from harmonics import Floats
from prior_arrays import START_MJD, YEAR_S, power_law
from pyarrow import feather

YEARS, COMPONENTS, FREQUENCIES, EPOCHS = 1.5, 4, 3, 30
SPAN_S, FINEST_S = YEARS * YEAR_S, 40 * 86400
FRAME: dict[str, Any] = {"components": COMPONENTS, "span_s": SPAN_S, "start_mjd": START_MJD}
# The usual priors seldom put a term near the others, where they are hardest to tell apart.
PRIORS = {
    "efac": (0.5, 2.5),
    "log10_t2equad": (-8.0, -6.0),
    "log10_ecorr": (-8.0, -6.2),
    "red_noise_log10_A": (-15.0, -12.3),
    "hf_noise_log10_A": (-14.0, -11.5),
    "dm_gp_log10_A": (-14.5, -12.0),
    "chrom_gp_log10_A": (-15.0, -12.5),
    "gamma": (0.0, 7.0),
}
BACKGROUND = (-14.0, -12.0)
KINDS = ["A_efac", "B_log10_t2equad", "A_log10_ecorr", "B_log10_ecorr", "basis_ecorr_A+B_log10_ecorr"] + [
    f"{name}_{end}" for name in ("red_noise", "hf_noise", "dm_gp", "chrom_gp") for end in ("log10_A", "gamma")
]


def waves(rng: np.random.Generator, toas: Floats, law: Floats, span_s: float, pairs: range) -> Floats:
    sizes = power_law(law[0], law[1], pairs.stop, span_s)[2 * pairs.start :] * rng.normal(size=2 * len(pairs))
    phases = 2 * np.pi * np.outer(toas / span_s, np.array(pairs) + 1)
    return np.asarray(np.sin(phases) @ sizes[::2] + np.cos(phases) @ sizes[1::2])


def drawn(rng: np.random.Generator, name: str) -> tuple[ptamodes.Pulsar, dict[str, float]]:
    """Two backends observe at once, in two bands each. At the ecliptic's pole it does not feel the Sun."""
    truth: dict[str, float] = {}

    def draw(key: str) -> float:
        ends = next(ends for end, ends in PRIORS.items() if key.endswith(end))
        return truth.setdefault(f"{name}_{key}", rng.uniform(*ends))

    years = np.repeat(np.sort(rng.uniform(0, YEARS, EPOCHS)), 4)
    toas, errors = START_MJD * 86400 + years * YEAR_S, 10 ** rng.uniform(-6.9, -6.3, len(years))
    freqs, backends = np.tile([900.0, 1100.0, 1500.0, 2500.0], EPOCHS), np.tile(["A", "A", "B", "B"], EPOCHS)
    residuals = 10 ** draw("basis_ecorr_A+B_log10_ecorr") * np.repeat(rng.normal(size=EPOCHS), 4)
    for backend in "AB":
        own = backends == backend
        sizes = draw(f"{backend}_efac") * np.hypot(errors[own], 10 ** draw(f"{backend}_log10_t2equad"))
        shared = 10 ** draw(f"{backend}_log10_ecorr") * np.repeat(rng.normal(size=EPOCHS), 2)
        residuals[own] += sizes * rng.normal(size=2 * EPOCHS) + shared
    own_s = float(np.ptp(toas))
    for process, span_s, pairs, index in [
        ("red_noise", SPAN_S, range(COMPONENTS), 0),
        ("hf_noise", SPAN_S, range(COMPONENTS, int(SPAN_S / FINEST_S)), 0),
        ("dm_gp", own_s, range(int(own_s / FINEST_S)), 2),
        ("chrom_gp", own_s, range(int(own_s / FINEST_S)), 4),
    ]:
        law = np.array([draw(f"{process}_log10_A"), draw(f"{process}_gamma")])
        residuals += waves(rng, toas, law, span_s, pairs) * (1400 / freqs) ** index
    yearly = [np.sin(2 * np.pi * years), np.cos(2 * np.pi * years)]
    design = np.column_stack(
        [years**0, years, years**2, backends == "B", *(freqs**-2 * one for one in [1, *yearly])]
    )
    position = np.array([0, -0.3978, 0.9175]) + 0.03 * rng.normal(size=3)
    pulsar = ptamodes.Pulsar(name, toas, residuals, errors, pos=position / np.linalg.norm(position))
    return replace(pulsar, Mmat=design, freqs=freqs, backend_flags=backends), truth


def fit(pulsars: list[ptamodes.Pulsar], seed: int, **options: Any) -> ptamodes.NoiseFit:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ptamodes.InputWarning)
        return ptamodes.fit_noise(pulsars, seed=seed, prior=PRIORS, **FRAME, **options)


def noise_ranks(seed: int, count: int, ess: int) -> tuple[Floats, int, int]:
    """For each of `KINDS`, each pulsar's share of draws below the truth; how many converged; and the dips."""
    rng = np.random.default_rng(seed)
    pulsars, truths = zip(*(drawn(rng, f"P{number}") for number in range(count)), strict=True)
    found, ranks = fit(list(pulsars), seed, ess=ess, noise_draws=0), []
    for pulsar, truth in zip(pulsars, truths, strict=True):
        draws = found.draws(pulsar.name)
        ranks.append(
            [np.mean(draws[key] < truth[key]) for key in (f"{pulsar.name}_{kind}" for kind in KINDS)]
        )
    dips = sum(key.endswith("_t0") for key in found.noise)
    return np.array(ranks).T, sum(one["converged"] for one in found.summary["pulsars"]), dips


def background_ranks(seed: int, count: int, ess: int) -> list[float]:
    """The share of log10 A's draws below the truth: with the noise marginalised, and at its medians."""
    rng = np.random.default_rng(seed)
    pulsars, truth = [drawn(rng, f"P{number}")[0] for number in range(count)], rng.uniform(*BACKGROUND)
    for pulsar in pulsars:
        common = waves(rng, np.asarray(pulsar.toas), np.array([truth, 13 / 3]), SPAN_S, range(FREQUENCIES))
        pulsar.residuals = np.asarray(pulsar.residuals) + common
    # A pulsar alone takes the background for red noise, so its fit must allow that to be as loud.
    wider = PRIORS | {"red_noise_log10_A": (PRIORS["red_noise_log10_A"][0], -11.0)}
    model: dict[str, Any] = {"correlation": "uncorrelated", "clock": None, "ephemeris": None, "gamma": 13 / 3}
    prior = {"gw_log10_A": BACKGROUND, "red_noise_log10_A": PRIORS["red_noise_log10_A"]}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ptamodes.InputWarning)
        carried = ptamodes.fit_noise(pulsars, seed=seed, prior=wider, ess=ess, **FRAME).statistics
        held = replace(carried, draw_information=None, draw_projection=None, draw_log_weight=None)
        run: dict[str, Any] = {"ess": 2 * ess, "chains": 2, "seed": seed, "progress": False, "prior": prior}
        each = [ptamodes.sample(one, frequencies=FREQUENCIES, **run, **model) for one in (carried, held)]
    return [float(np.mean(posterior["gw_log10_A"] < truth)) for posterior in each]


def cut(source: Path, first_mjd: float, last_mjd: float, out: Path) -> Path:
    """Writes some years of a real pulsar's Feather file, without its noise."""
    table = feather.read_table(source)
    about, days = (
        json.loads(table.schema.metadata[b"json"]) | {"noisedict": {}},
        table["toas"].to_numpy() / 86400,
    )
    table = table.filter((days > first_mjd) & (days < last_mjd))
    # enterprise would take a column that is zero in these years for one more parameter.
    names = [name for name in table.column_names if name.startswith("Mmat_")]
    design = np.column_stack([table[name] for name in names if np.any(table[name])])
    basis, sizes, _ = np.linalg.svd(design / np.linalg.norm(design, axis=0), full_matrices=False)
    table = table.drop_columns(names)
    for place, column in enumerate(basis.T[sizes > 1e-8]):
        table = table.append_column(f"Mmat_{place}", [column])
    feather.write_feather(table.replace_schema_metadata({"json": json.dumps(about)}), out)
    return out
