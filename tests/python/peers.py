"""The real enterprise, as the judge of a noise model."""

import logging

import numpy as np
import ptamodes
import pytest
from arrays import span

logging.getLogger("enterprise").setLevel(logging.ERROR)
FeatherPulsar = pytest.importorskip("enterprise.pulsar").FeatherPulsar

from enterprise.signals import gp_signals, parameter, selections, signal_base, utils  # noqa: E402

POINTS = [(-14.6, 13 / 3), (-13.6, 13 / 3), (-13.9, 3.0), (-16.0, 5.0)]
KEPT = 4
STANDARD = {"null": "none", "lmax": "all", "frequencies": KEPT}
BY_BACKEND = selections.Selection(selections.by_backend)


def free():
    return parameter.Uniform(-20, 20)


def power_law():
    return utils.powerlaw(log10_A=free(), gamma=free())


def opened(pulsars, folder):
    """As enterprise reads them from the files that ptamodes writes."""
    for pulsar in pulsars:
        ptamodes.write_feather(pulsar, folder / f"{pulsar.name}.feather")
    return [FeatherPulsar.read_feather(folder / f"{pulsar.name}.feather") for pulsar in pulsars]


def with_background(noise, pulsars, correlated=True):
    """A PTA of `noise`, a signal or a list with one for each pulsar, and a background."""
    law = utils.powerlaw(log10_A=free()("gw_log10_A"), gamma=free()("gw_gamma"))
    basis = {"components": KEPT, "Tspan": span(pulsars), "name": "gw"}
    if correlated:
        background = gp_signals.FourierBasisCommonGP(law, utils.hd_orf(), **basis)
    else:
        background = gp_signals.FourierBasisGP(law, **basis)
    each = noise if isinstance(noise, list) else [noise] * len(pulsars)
    return signal_base.PTA([(own + background)(pulsar) for own, pulsar in zip(each, pulsars, strict=True)])


def values_for(pta, rng, **ranges):
    """A likely value for each of the PTA's noise parameters, by the end of its name."""
    ranges |= {
        "efac": (0.8, 1.4),
        "equad": (-7.0, -6.5),
        "ecorr": (-7.0, -6.5),
        "log10_A": (-14.0, -13.4),
        "gamma": (1.5, 3.5),
        "idx": (2.5, 5.5),
    }
    return {
        name: rng.uniform(*next(bounds for end, bounds in ranges.items() if name.endswith(end)))
        for name in pta.param_names
        if not name.startswith("gw_")
    }


def assert_same_likelihood(modes, pta, values, correlation="hd", points=POINTS):
    expected = np.array([pta.get_lnlikelihood(values | {"gw_log10_A": a, "gw_gamma": g}) for a, g in points])
    got = modes.likelihood(correlation=correlation)(points)
    print(f"ln L differs from enterprise's by {abs(got - got[0] - expected + expected[0]).max():.1e}")
    assert np.ptp(expected) > 0.1
    np.testing.assert_allclose(got - got[0], expected - expected[0], atol=1e-6, rtol=0)
