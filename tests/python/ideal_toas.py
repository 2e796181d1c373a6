"""How far each TOA must move for tempo2 to give it a chosen residual, and its pulse's number.

It runs in the Python that has libstempo. Each argument is a folder with `p.par`, `p.tim` and `moves.json`,
which holds the residuals in seconds and is replaced by the answer.
"""

import json
import os
import sys
from pathlib import Path

import libstempo
import numpy as np


def approach(pulsar, wanted_s):
    period_s = 1 / pulsar["F0"].val
    for _ in range(2):
        excess_s = pulsar.residuals(removemean=False) - wanted_s
        pulsar.stoas[:] -= ((excess_s + period_s / 2) % period_s - period_s / 2) / 86400
        pulsar.formbats()


for folder in sys.argv[1:]:
    # tempo2 keeps the state of one pulsar for the next.
    if os.fork():
        assert os.wait()[1] == 0, folder
        continue
    pulsar = libstempo.tempopulsar(f"{folder}/p.par", f"{folder}/p.tim", warnings=False, maxobs=1000)
    path, names, before = Path(folder, "moves.json"), pulsar.filename().astype(str), pulsar.stoas.copy()
    delays_s = np.array(json.loads(path.read_text()))[[int(name.removeprefix("obs")) for name in names]]
    approach(pulsar, 0)
    pulses = pulsar.pulsenumbers().tolist()
    pulsar.stoas[:] += delays_s / 86400
    pulsar.formbats()
    approach(pulsar, delays_s)
    moves = zip((pulsar.stoas - before).astype(float).tolist(), pulses)
    path.write_text(json.dumps(dict(zip(names.tolist(), moves))))
    os._exit(0)
