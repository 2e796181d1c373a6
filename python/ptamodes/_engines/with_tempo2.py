"""One pulsar through tempo2, by way of libstempo, as enterprise reads it."""

from __future__ import annotations

import json
import os
import sys
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import clocks
from .as_tempo2 import Par
from .job import Job, Refusal, Timed

PLANETS = ("mercury", "venus", "earth", "mars", "jupiter", "saturn", "uranus", "neptune", "pluto")
# tempo2's, from the IERS conventions of 2003.
OBLIQUITY = np.radians(84381.4059 / 3600)


def _runtime() -> Path:
    """tempo2's data. conda sets TEMPO2 only in a shell that has activated its environment."""
    beside = Path(sys.prefix, "share/tempo2")
    if not os.environ.get("TEMPO2") and beside.is_dir():
        os.environ["TEMPO2"] = str(beside)
    import libstempo  # noqa: F401

    return Path(os.environ["TEMPO2"]).resolve()


def describe() -> None:
    """Prints the engine's version, and the folders whose files bear on every result."""
    runtime = _runtime()
    import libstempo

    if not (runtime / "ephemeris").is_dir():
        sys.exit(f"TEMPO2 is {runtime}, which does not hold tempo2's data")
    version = f"tempo2 {libstempo.libstempo.tempo2version()}, libstempo {libstempo.__version__}"
    folders = [str(runtime / name) for name in ("clock", "observatory", "earth", "atmosphere", "ephemeris")]
    print(json.dumps({"version": version, "folders": folders}))


def _private_runtime(runtime: Path, job: Job, chosen: list[clocks.Link]) -> Path:
    """Links to all of tempo2's data, with these clock files in place of its own."""
    private = Path(job.folder, "runtime")
    (private / "clock").mkdir(parents=True)
    for path in runtime.iterdir():
        if path.name != "clock":
            (private / path.name).symlink_to(path)
    # Beside the .clk files are the leap seconds and the Earth's rotation.
    folders = [runtime / "clock", *([Path(job.clock_files)] if job.clock_files else [])]
    others = [path for folder in folders for path in folder.iterdir() if path.suffix != ".clk"]
    for name, path in {path.name: path for path in [*others, *(link.path for link in chosen)]}.items():
        (private / "clock" / name).symlink_to(path)
    return private


def _load(job: Job, runtime: Path) -> Any:
    import libstempo

    class Pulsar(libstempo.tempopulsar):  # type: ignore[misc]
        # libstempo spends most of its time counting the free parameters anew for each row of the design.
        counted: int | None = None

        @property
        def ndim(self) -> int:
            return self.counted or int(super().ndim)

    if job.ephem and not any((runtime / "ephemeris").glob(f"[Dd][Ee]{job.ephem[2:]}[.t]*")):
        known = sorted({path.name.split(".")[0] for path in (runtime / "ephemeris").glob("DE*")})
        raise Refusal(f"tempo2 has no ephemeris {job.ephem}", f"give --ephem one of {', '.join(known)}")
    pulsar = Pulsar(job.par, job.tim, warnings=True, maxobs=job.rows + 100, ephem=job.ephem)
    pulsar.counted = pulsar.ndim
    return pulsar


def _equatorial(vectors: NDArray[Any], pulsar: Any) -> NDArray[np.float64]:
    """Under ELONG tempo2's vectors are in ecliptic axes. A place and a velocity may be side by side."""
    cos, sin = np.cos(OBLIQUITY), np.sin(OBLIQUITY)
    turn = np.array([[1, 0, 0], [0, cos, sin], [0, -sin, cos]]) if "ELAT" in pulsar.pars("set") else np.eye(3)
    return (np.asarray(vectors, dtype=np.float64).reshape(-1, 3) @ turn).reshape(np.shape(vectors))


def _direction(pulsar: Any) -> list[float]:
    keys = ("ELONG", "ELAT") if "ELAT" in pulsar.pars("set") else ("RAJ", "DECJ")
    around, up = (float(pulsar[key].val) for key in keys)
    direction = np.array([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])
    return list(_equatorial(direction, pulsar))


def _fitted(pulsar: Any) -> NDArray[np.bool_]:
    """The TOAs that tempo2 would fit: a flag on START or FINISH makes it a limit."""
    kept = np.asarray(pulsar.deleted) == 0
    for key, sign in (("START", 1), ("FINISH", -1)):
        if pulsar[key].set and pulsar[key].fit:
            kept &= sign * (pulsar.stoas - pulsar[key].val) > -1e-8
    return np.asarray(kept)


def time(job: Job) -> Timed:
    runtime = _runtime()
    of_site = clocks.site_clocks(runtime)
    links = clocks.links(runtime, job.clock_files)
    if all(site.upper() in of_site for site in job.sites):
        links = clocks.needed(links, [of_site[site.upper()] for site in job.sites])
    os.environ["TEMPO2"] = str(_private_runtime(runtime, job, links))
    os.environ.pop("TEMPO2_CLOCK_DIR", None)
    os.chdir(job.folder)
    pulsar = _load(job, runtime)
    if not pulsar.nobs:
        raise Refusal(
            "tempo2 finds no TOA in the tim file", "a tim file in tempo2's format needs the line `FORMAT 1`"
        )

    residuals, design = pulsar.residuals(updatebats=False), pulsar.designmatrix(updatebats=False)
    days, errors = np.asarray(pulsar.stoas, dtype=np.float64), 1e-6 * np.asarray(pulsar.toaerrs)
    arrays = {
        "toas": np.asarray(pulsar.toas(updatebats=False), dtype=np.float64) * 86400,
        "stoas": days * 86400,
        "toaerrs": errors,
        "residuals": np.asarray(residuals, dtype=np.float64),
        "freqs": np.asarray(pulsar.ssbfreqs(), dtype=np.float64) / 1e6,
        "Mmat": design,
    }
    fitpars = ["Offset", *pulsar.pars()]
    setpars = [key for key in pulsar.pars("set") if key not in fitpars]
    # tempo2 places a planet only once its mass is a parameter.
    for number in range(1, 10):
        pulsar[f"DMASSPLANET{number}"].val = 0.0
    pulsar.formbats()
    planets = np.stack([getattr(pulsar, f"{planet}_ssb") for planet in PLANETS], axis=1)
    places = {"sunssb": pulsar.sun_ssb, "pos_t": pulsar.psrPos, "planetssb": planets}
    sites = np.char.decode(pulsar.telescope(), "ascii", "replace")
    track = float(pulsar["TRACK"].val) if pulsar["TRACK"].set else 0
    timed = Timed(
        name=pulsar.name,
        pos=_direction(pulsar),
        spin_hz=float(pulsar["F0"].val),
        numbered=track != 0 and (track != -2 or "pn" in pulsar.flags()),
        ephemeris=job.ephem or pulsar.ephemeris,
        # tempo2 then looks for no clock file, but still names its default.
        clock="UNCORR" if Par(job.par).value("CLOCK") == "UNCORR" else pulsar.clock,
        fitpars=fitpars,
        setpars=setpars,
        arrays=arrays | {key: _equatorial(vectors, pulsar) for key, vectors in places.items()},
        telescope=sites.tolist(),
        flags={flag: [value.strip() for value in pulsar.flagvals(flag).tolist()] for flag in pulsar.flags()},
    )
    kept = _fitted(pulsar)
    if not kept.all():
        timed.warnings.append(
            f"{np.sum(~kept)} TOAs are deleted, or lie outside the par file's START and FINISH, "
            "and are left out"
        )
    for site in sorted(set(sites[kept].tolist())):
        ends = (of_site.get(site.upper(), "UTC(COE)"), timed.clock.upper())
        if ends[0] != "UTC(COE)" and ends[1].startswith("TT("):
            warning = clocks.shortfall(links, site, ends, days[kept & (sites == site)])
            timed.warnings += [warning] if warning else []
    timed.keep(kept)
    if job.fit:
        weighted = timed.arrays["Mmat"] / timed.arrays["toaerrs"][:, None]
        weighted /= np.linalg.norm(weighted, axis=0).clip(1e-300)
        fitted = (
            weighted @ np.linalg.lstsq(weighted, timed.arrays["residuals"] / errors[kept], rcond=1e-10)[0]
        )
        timed.arrays["residuals"] -= fitted * errors[kept]
    return timed
