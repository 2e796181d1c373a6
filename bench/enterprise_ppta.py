"""S and z under PPTA DR3's whole noise model, by enterprise: FEATHER_FOLDER NOISE_FOLDER OUT.npz."""

import json
import re
import sys
from pathlib import Path
from typing import Any

import numpy as np
from enterprise.pulsar import FeatherPulsar
from enterprise.signals import gp_signals, parameter, selections, signal_base, utils, white_signals
from enterprise_extensions.chromatic import chromatic, solar_wind
from scipy.linalg import cho_factor, cho_solve

DAY_S, PAIRS = 86400, 30
BANDS = {"40CM": (0, 960), "20CM": (960, 2048), "10CM": (2048, 4032), "all": (0, np.inf)}
BANDS |= {"low": (0, 960), "mid_mid": (960, 2048), "high_high": (2048, np.inf)}


def chosen(pulsar: Any, label: str) -> Any:
    """The TOAs of a band, or of the groups that hold `label`."""
    if label in BANDS:
        return (BANDS[label][0] < pulsar.freqs) & (pulsar.freqs <= BANDS[label][1])
    return np.char.find(pulsar.backend_flags.astype(str), label) >= 0


def only(mask: Any) -> Any:
    return selections.Selection(lambda toas: {"": mask})


def ecorr(pulsar: Any, stem: str, value: float) -> Any:
    label = re.sub("^basis_ecorr_(group_)?", "", stem)
    band = re.sub("_(uwl|dr2)$", "", label)
    era = chosen(pulsar, "UWL") == label.endswith("_uwl") if band in BANDS else True
    mask = chosen(pulsar, band) & era
    return mask.any() and gp_signals.EcorrBasisModel(
        parameter.Constant(value), selection=only(mask), name=stem
    )


def process(pulsar: Any, stem: str, log10_a: float, gamma: float) -> Any:
    span_s, mask = np.ptp(pulsar.toas), np.ones(len(pulsar.toas), bool)
    count = int(span_s / DAY_S / {"hf_noise": 30, "chrom_gp": 240}.get(stem, 60))
    if stem == "gp_sw":
        basis = solar_wind.createfourierdesignmatrix_solar_dm(nmodes=count, Tspan=span_s)
    elif stem.startswith("band_noise_"):
        mask = chosen(pulsar, stem.removeprefix("band_noise_"))
        basis = utils.createfourierdesignmatrix_red(nmodes=count)
    elif stem.startswith("group_noise_"):
        mask = chosen(pulsar, stem.removeprefix("group_noise_"))
        count = int(np.ptp(pulsar.toas[mask]) / DAY_S / 30)
        basis = utils.createfourierdesignmatrix_red(nmodes=count, fmax=1 / (30 * DAY_S))
    else:
        index = {"hf_noise": 0, "dm_gp": 2, "chrom_gp": 4}[stem]
        basis = utils.createfourierdesignmatrix_chromatic(nmodes=count, idx=index)
    law = utils.powerlaw(log10_A=parameter.Constant(log10_a), gamma=parameter.Constant(gamma))
    return gp_signals.BasisGP(law, basis, selection=only(mask), name=stem, combine=False)


def delays(pulsar: Any, values: dict[str, float]) -> Any:
    toas, freqs = pulsar.toas, pulsar.freqs
    total = solar_wind.solar_wind(
        toas, freqs, pulsar.planetssb, pulsar.sunssb, pulsar.pos_t, values["n_earth"]
    )
    for stem in (key.removesuffix("_log10_Amp") for key in values if key.endswith("_log10_Amp")):
        own = {key.removeprefix(f"{stem}_"): value for key, value in values.items() if key.startswith(stem)}
        if stem == "dmgauss":
            widths = (toas / DAY_S - own["epoch"]) / 10 ** own["log10_sigma"]
            total += 10 ** own["log10_Amp"] * np.exp(-(widths**2) / 2) * (1400 / freqs) ** 2
        else:
            shape = chromatic.chrom_yearly_sinusoid if stem == "dm1yr" else chromatic.chrom_exp_decay
            total += shape(toas, freqs, **own)
    return total


def statistics(pulsar: Any, given: dict[str, float], span_s: float) -> tuple[Any, Any]:
    values = {key.removeprefix(f"{pulsar.name}_"): value for key, value in given.items()}
    by_backend = selections.Selection(selections.by_backend)
    law = utils.powerlaw(log10_A=parameter.Constant(-15), gamma=parameter.Constant(4))
    model = gp_signals.FourierBasisGP(law, components=PAIRS, Tspan=span_s, name="gw", combine=False)
    model += gp_signals.TimingModel(use_svd=True)
    model += white_signals.MeasurementNoise(parameter.Constant(), selection=by_backend)
    model += white_signals.TNEquadNoise(parameter.Constant(), selection=by_backend)
    for key, value in values.items():
        if key.endswith("_log10_ecorr") and (
            signal := ecorr(pulsar, key.removesuffix("_log10_ecorr"), value)
        ):
            model += signal
        elif key.endswith("_log10_A") and (stem := key.removesuffix("_log10_A")) != "red_noise":
            model += process(pulsar, stem, value, values[f"{stem}_gamma"])
    pulsar.residuals = pulsar.residuals - delays(pulsar, values)
    # The SVD would turn a column of zeros into an arbitrary direction.
    pulsar.Mmat = pulsar.Mmat[:, np.any(pulsar.Mmat, axis=0)]
    pta = signal_base.PTA([model(pulsar)])
    pta.set_default_params(given)
    (products,), (projection,), (inverse,) = pta.get_TNT({}), pta.get_TNr({}), pta.get_phiinv({})
    ours, rest = slice(2 * PAIRS), slice(2 * PAIRS, None)
    solved = cho_solve(cho_factor(products[rest, rest] + np.diag(inverse[rest])), products[rest, ours]).T
    return products[ours, ours] - solved @ products[rest, ours], projection[ours] - solved @ projection[rest]


def main(folder: Path, noise: Path, out: Path) -> None:
    pulsars = [FeatherPulsar.read_feather(path) for path in sorted(folder.glob("*.feather"))]
    span_s = np.ptp(np.concatenate([pulsar.toas for pulsar in pulsars]))
    files = (next(noise.glob(f"{pulsar.name}_*.json")) for pulsar in pulsars)
    each = [
        statistics(one, json.loads(file.read_text()), span_s)
        for one, file in zip(pulsars, files, strict=True)
    ]
    np.savez(out, information=[one[0] for one in each], projection=[one[1] for one in each])


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
