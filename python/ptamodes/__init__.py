"""Clean harmonic modes for pulsar timing arrays, free of clock and ephemeris errors (Roebber 2019).

`replay` and `Processor` give the series epoch by epoch. `reduce` gives modes for a sampler:

    modes = ptamodes.reduce("release/", noise=["white.json", "red.json"])
    log_likelihood = modes.likelihood()
    log_likelihood([-14.6, 13 / 3])
"""

from ._bridge import from_enterprise
from ._errors import Error, FileError, InputWarning
from ._inputs import Pulsar, write_feather
from ._native import VERSION, AmplitudeLikelihood, Likelihood, Modes, PulsarStatistics, load
from ._reduce import pulsar_statistics, reduce, span_s
from ._replay import Processor, Replay, replay

__version__ = VERSION
__all__ = [
    "AmplitudeLikelihood",
    "Error",
    "FileError",
    "InputWarning",
    "Likelihood",
    "Modes",
    "Processor",
    "Pulsar",
    "PulsarStatistics",
    "Replay",
    "from_enterprise",
    "load",
    "pulsar_statistics",
    "reduce",
    "replay",
    "span_s",
    "write_feather",
]
