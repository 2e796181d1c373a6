"""The plain way to time a release: RELEASE OUT. It runs in the Python that has libstempo."""

import sys
from pathlib import Path

import libstempo
import numpy as np

release, out = map(Path, sys.argv[1:])
for par in sorted(release.glob("*/*.par")):
    pulsar = libstempo.tempopulsar(str(par), str(par.with_name(f"{par.stem}_all.tim")), warnings=False)
    np.savez(
        out / f"{par.stem}.npz",
        toas=pulsar.toas(),
        residuals=pulsar.residuals(),
        toaerrs=pulsar.toaerrs,
        freqs=pulsar.ssbfreqs(),
        Mmat=pulsar.designmatrix(),
        backends=pulsar.flagvals("group"),
    )
