"""The enterprise model that a `noise.json` of `ptamodes noise` belongs to.

python examples/enterprise_noise.py J1909-3744.feather noise/noise.json
"""

import json
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from enterprise.pulsar import FeatherPulsar
from enterprise.signals import deterministic_signals, gp_signals, parameter, signal_base, utils, white_signals
from enterprise.signals.selections import Selection, by_backend
from enterprise_extensions.chromatic import chrom_exp_decay, solar_wind
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Uniform = parameter.Uniform


def groups(labels: list[str]) -> Any:
    """Each label takes the backends that it names, joined by +."""

    def select(backend_flags: Any) -> dict[str, Any]:
        return {label: np.isin(backend_flags, label.split("+")) for label in labels}

    return Selection(select)


def uncached(signal: Any) -> Any:
    """After a sampler rejects a step, enterprise 3.5.0 can keep that step's variances."""

    def get_phi(self: Any, params: Mapping[str, float]) -> Any:
        vars(self).pop("_cache__construct_prior", None)
        return signal.get_phi(self, params)

    return type(signal)(signal.__name__, (signal,), {"get_phi": get_phi})


def process(name: str, keys: Mapping[str, float], weights: Floats, amplitudes: tuple[float, float]) -> Any:
    """A power law on its pairs at k/span, each times a weight for each TOA."""
    span_s, count = keys[f"{name}_span_s"], int(keys[f"{name}_components"])
    modes = np.arange(keys.get(f"{name}_first_component", 1), count + 1) / span_s

    def basis(toas: Floats) -> tuple[Floats, Floats]:
        waves, frequencies = utils.createfourierdesignmatrix_red(toas, modes=modes)
        return waves * weights[:, None], frequencies

    # enterprise's own power law would make the first bin reach down to zero.
    def spectrum(f: Floats, log10_A: float = -15, gamma: float = 3) -> Floats:
        year_s = 365.25 * 86400
        return np.asarray(100**log10_A / (12 * np.pi**2) * year_s**3 * (f * year_s) ** -gamma / span_s)

    law = parameter.function(spectrum)(log10_A=Uniform(*amplitudes), gamma=Uniform(0, 7))
    return uncached(gp_signals.BasisGP(law, parameter.function(basis)(), name=name, combine=False))


def model(pulsar: Any, noise: Mapping[str, float]) -> Any:
    """The pulsar's signals, whose parameters have the fit's keys and priors."""
    keys = {
        key.removeprefix(f"{pulsar.name}_"): noise[key] for key in noise if key.startswith(f"{pulsar.name}_")
    }
    signals = gp_signals.TimingModel(use_svd=True)
    signals += white_signals.MeasurementNoise(Uniform(0.1, 10), Uniform(-9, -4.5), Selection(by_backend))
    ecorrs = [key.removesuffix("_log10_ecorr") for key in keys if key.endswith("_log10_ecorr")]
    if own := [name for name in ecorrs if not name.startswith("basis_ecorr_")]:
        signals += white_signals.EcorrKernelNoise(Uniform(-9, -4.5), groups(own))
    if across := [name.removeprefix("basis_ecorr_") for name in ecorrs if name not in own]:
        shared = gp_signals.EcorrBasisModel(Uniform(-9, -4.5), selection=groups(across), name="basis_ecorr")
        signals += uncached(shared)
    for name in ("red_noise", "hf_noise", "dm_gp", "chrom_gp"):
        if f"{name}_gamma" in keys:
            signals += process(name, keys, (1400 / pulsar.freqs) ** keys.get(f"{name}_idx", 0), (-20, -11))
    if "n_earth" in keys:
        angle, distance = solar_wind.theta_impact(pulsar.planetssb, pulsar.sunssb, pulsar.pos_t)[:2]
        wind_s = 4148.808 * solar_wind.dm_solar(1.0, angle, distance) / pulsar.freqs**2
        mean: Callable[..., Floats] = lambda toas, n_earth=0: n_earth * wind_s  # noqa: E731
        signals += deterministic_signals.Deterministic(parameter.function(mean)(n_earth=Uniform(-20, 20)))
        if "gp_sw_gamma" in keys:
            signals += process("gp_sw", keys, wind_s, (-10, -4))
    for name in (key.removesuffix("_t0") for key in keys if key.endswith("_t0")):
        start = Uniform(keys[f"{name}_t0"] - 50, keys[f"{name}_t0"] + 50)
        dip = chrom_exp_decay(
            log10_Amp=Uniform(-10, -2), t0=start, log10_tau=Uniform(0, 2.5), idx=Uniform(-2, 6)
        )
        signals += deterministic_signals.Deterministic(dip, name=name)
    return signals(pulsar)


if __name__ == "__main__":
    values = json.loads(Path(sys.argv[2]).read_text())
    pta = signal_base.PTA([model(FeatherPulsar.read_feather(sys.argv[1]), values)])
    print(f"ln L = {pta.get_lnlikelihood(values):.2f}, with {len(pta.params)} parameters")
