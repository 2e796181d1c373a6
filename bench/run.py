"""Builds ptamodes and measures it beside its baselines. docs/benchmarks.md gives the methods."""

import argparse
import importlib
import tempfile
from pathlib import Path

from measure import ROOT, Bench

PARTS = [
    "replay",
    "replay_warm",
    "convert",
    "reduce",
    "likelihood",
    "sample",
    "check",
    "calibration",
    "noise",
    "noise_releases",
    "noise_calibration",
    "defence",
    "steps",
    "live",
    "analysis",
    "plan",
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; all by default")
    parts = parser.parse_args().parts or PARTS
    if unknown := set(parts) - set(PARTS):
        parser.error(f"there is no part called {', '.join(unknown)}")
    (ROOT / "target").mkdir(exist_ok=True)
    for part in parts:
        print(f"\n{part}")
        # Under target/, since the temporary folder may be in memory, where a sync costs nothing.
        with tempfile.TemporaryDirectory(dir=ROOT / "target") as folder:
            importlib.import_module(f"part_{part}").run(Bench(Path(folder)))


if __name__ == "__main__":
    main()
