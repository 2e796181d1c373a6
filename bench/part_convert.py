"""Releases from their par and tim files, against libstempo and enterprise."""

import os
import sys
from pathlib import Path

import numpy as np
from measure import ROOT, Bench, Command, Cost, ptamodes, python, report, shared_data
from pyarrow import feather

YEAR_S = 365.25 * 86400


def shown(cost: Cost) -> str:
    return f"{cost.seconds:.2f} s, {cost.cpu_seconds:.1f} s of CPU, {cost.megabytes:.0f} MB"


def plain_loop(bench: Bench, release: Path, out: Path) -> Command:
    """With the release's clock files laid over tempo2's."""
    interpreter = Path(os.environ.get("PTAMODES_PYTHON") or sys.exit("this part needs PTAMODES_PYTHON"))
    data, runtime = interpreter.parents[1] / "share/tempo2", bench.folder / "runtime"
    links = {runtime / path.name: path for path in data.iterdir() if path.name != "clock"}
    links |= {
        runtime / "clock" / path.name: path for path in [*data.glob("clock/*"), *release.glob("clockfiles/*")]
    }
    for folder in (runtime / "clock", out):
        folder.mkdir(parents=True)
    for link, path in links.items():
        link.symlink_to(path)
    return [
        "env",
        f"TEMPO2={runtime}",
        interpreter,
        ROOT / "bench/libstempo_loop.py",
        release / "DR2new",
        out,
    ]


def convert(bench: Bench) -> None:
    release, ours, theirs = shared_data() / "epta-dr2-release", bench.folder / "epta", bench.folder / "loop"
    flags = ["--clock-files", release / "clockfiles", "--cache-dir", bench.folder / "cache", "--out", ours]
    command = ptamodes("convert", release / "DR2new", *flags)
    first, loop = bench.cost(command), bench.cost(plain_loop(bench, release, theirs))
    for path in theirs.iterdir():
        got = np.sort(feather.read_table(ours / f"{path.stem}.feather", ["residuals"])[0])
        np.testing.assert_allclose(got, np.sort(np.load(path)["residuals"]), atol=1e-9)
    report("convert EPTA DR2new", shown(first))
    report("a plain libstempo loop", f"{shown(loop)}: we take {first.seconds / loop.seconds:.2f} of its time")
    report("convert again", shown(*bench.race(command, rounds=3)))


def gains(path: Path, span_s: float) -> list[float]:
    """What a background of log₁₀A = −14.6 adds to each pulsar's ln L."""
    archive, cycles = np.load(path), np.repeat(np.arange(1, 31), 2) * YEAR_S / span_s
    root = np.sqrt(100**-14.6 / (12 * np.pi**2) * YEAR_S**3 * cycles ** (-13 / 3) / span_s)
    inner, scaled = np.eye(60) + archive["information"] * np.outer(root, root), archive["projection"] * root
    fitted = np.sum(scaled * np.linalg.solve(inner, scaled[..., None])[..., 0], axis=1)
    return list((fitted - np.linalg.slogdet(inner)[1]) / 2)


def statistics(bench: Bench) -> None:
    release, noise, made = (
        shared_data() / "ppta-dr3-release",
        shared_data() / "ppta-dr3-noise",
        bench.folder / "ppta",
    )
    flags = [
        "--clock-files",
        release / "clockfiles",
        "--ephem",
        "DE440",
        "--cache-dir",
        bench.folder / "cache",
    ]
    report("convert PPTA DR3", shown(bench.cost(ptamodes("convert", release / "all", *flags, "--out", made))))
    outs = [bench.folder / "ours.npz", bench.folder / "enterprise.npz"]
    ours, theirs = bench.race(
        ptamodes("statistics", made, "--noise", noise, "--out", outs[0]),
        python("enterprise_ppta.py", made, noise, outs[1]),
        rounds=1,
    )
    got, expected = (gains(out, float(np.load(outs[0])["span_s"])) for out in outs)
    np.testing.assert_allclose(got, expected, atol=0.05)
    report("its statistics", shown(ours))
    report("enterprise", f"{shown(theirs)}: we are {theirs.seconds / ours.seconds:.1f}× as fast")


def run(bench: Bench) -> None:
    convert(bench)
    statistics(bench)
