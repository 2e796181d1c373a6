"""Clean harmonic modes for pulsar timing arrays, free of clock and ephemeris errors (Roebber 2019).

`sample` gives the posterior of the background, and `Model` its likelihood:

    posterior = ptamodes.sample("release/", out="posterior")
    posterior["gw_log10_A"], posterior.summary["optimal_statistic"]

`check` adds the checks that a referee asks for. `fit_noise` samples each pulsar's own noise.
`replay` and `Processor` give the series epoch by epoch. `reduce` gives modes with the noise held fixed.
"""

from ._bridge import from_enterprise
from ._check import check
from ._errors import Error, FileError, InputWarning
from ._inputs import Pulsar, write_feather
from ._model import Model, sample
from ._native import VERSION, AmplitudeLikelihood, Likelihood, Modes, PulsarStatistics, load
from ._noise import NoiseFit, fit_noise, noise_log_likelihood
from ._posterior import Posterior
from ._reduce import pulsar_statistics, reduce, span_s
from ._replay import Processor, Replay, replay
from ._statistics import Statistics, statistics

__version__ = VERSION
__all__ = [
    "AmplitudeLikelihood",
    "Error",
    "FileError",
    "InputWarning",
    "Likelihood",
    "Model",
    "Modes",
    "NoiseFit",
    "Posterior",
    "Processor",
    "Pulsar",
    "PulsarStatistics",
    "Replay",
    "Statistics",
    "check",
    "fit_noise",
    "from_enterprise",
    "load",
    "noise_log_likelihood",
    "pulsar_statistics",
    "reduce",
    "replay",
    "sample",
    "span_s",
    "statistics",
    "write_feather",
]
