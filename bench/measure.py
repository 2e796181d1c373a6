"""Building, timing and reporting, for every part."""

import functools
import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
ROUNDS, START_MJD = 5, 45010

Command = list[str | Path]


class Cost(NamedTuple):
    seconds: float
    megabytes: float
    cpu_seconds: float


@functools.cache
def program(name: str) -> Path:
    build = "cargo build --release --quiet --bins --bench baselines --message-format json-render-diagnostics"
    messages = map(json.loads, subprocess.check_output(build.split(), cwd=ROOT).splitlines())
    return next(
        Path(one["executable"]) for one in messages if one.get("executable") and one["target"]["name"] == name
    )


def ptamodes(*args: object) -> Command:
    return [program("ptamodes"), *map(str, args)]


def python(script: str, *args: object) -> Command:
    return [sys.executable, ROOT / "bench" / script, *map(str, args)]


def shared_data() -> Path:
    if not os.environ.get("PTAMODES_SHARED"):
        sys.exit("this part needs real data: set PTAMODES_SHARED, or name the other parts")
    return Path(os.environ["PTAMODES_SHARED"]) / "data"


def report(label: str, text: str) -> None:
    print(f"  {label:<44}{text}", flush=True)


def seconds_each(call: Callable[[], object], count: int) -> float:
    start = time.perf_counter()
    for _ in range(count):
        call()
    return (time.perf_counter() - start) / count


@dataclass
class Bench:
    folder: Path

    def cost(self, command: Command) -> Cost:
        """Through GNU time, as a child of this process would start with its peak memory."""
        peak, start = self.folder / "peak", time.perf_counter()
        outcome = subprocess.run(
            ["time", "-f", "%M %U %S", "-o", peak, *command], capture_output=True, check=False
        )
        if outcome.returncode:
            sys.exit(outcome.stderr.decode())
        seconds, (kibibytes, user, system) = time.perf_counter() - start, map(float, peak.read_text().split())
        return Cost(seconds, kibibytes * 1024 / 1e6, user + system)

    def race(self, *commands: Command, rounds: int = ROUNDS) -> list[Cost]:
        """Each command's median times and highest memory. They take turns, so that a busy spell hits all."""
        turns = [[self.cost(command) for command in commands] for _ in range(rounds)]
        return [
            Cost(
                statistics.median(cost.seconds for cost in costs),
                max(cost.megabytes for cost in costs),
                statistics.median(cost.cpu_seconds for cost in costs),
            )
            for costs in zip(*turns, strict=True)
        ]

    def simulate(self, name: str, events: int, years: float, count: int = 200) -> tuple[Path, Path]:
        """About this many TOAs in time order, and their pulsars' positions."""
        folder, cadence = self.folder / name, years * 365.25 * count / events
        steady = [
            "--bare",
            "--joining",
            0,
            "--leaving",
            0,
            "--start-mjd",
            START_MJD,
            "--cadence-days",
            cadence,
        ]
        self.cost(ptamodes("simulate", "--out", folder, "--count", count, "--years", years, *steady))
        return folder / "events.csv", folder / "truth.pulsars.csv"
