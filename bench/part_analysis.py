"""The analysis in serve, on NANOGrav's 15 years: its store, its speed, its cost to others, and its memory."""

import contextlib
import os
import statistics
import time
from pathlib import Path
from typing import Any

import numpy as np
from measure import ROUNDS, Bench, Command, ptamodes, report
from part_live import Server, ingest
from releases import nanograv

ANALYSES, EVENTS = 100, 300_000
READS = ["status", "analysis", "epochs.csv", "refit/epochs.csv", "modes.npz", "statistics.npz"]
# The one with the most TOAs, and one with few, so that a hundred replacements add little to the log.
LARGE, SMALL = "J0645+5158", "J0557+1551"


def awaits(server: Server, product: str, state: str) -> Any:
    while (now := server.ask("analysis"))["products"][product]["state"] != state:
        if now["state"] == "failed":
            raise RuntimeError(now["error"])
        time.sleep(0.02)
    return now


def replace(bench: Bench, server: Server, pulsar: str) -> tuple[float, float]:
    """Seconds and CPU time from the replacement's arrival until all three products are new."""
    before, file = server.ask("analysis")["log_position"], next(nanograv().folder.glob(f"*{pulsar}*"))
    # A version of its own spares `send` its wait for the next second.
    flags = ["--replace", "--series-version", before, "--to", f"http://{server.address}"]
    bench.cost(ptamodes("send", file, *flags))
    start, cpu = time.perf_counter(), server.cpu_seconds()
    awaits(server, "statistics", "current")
    return time.perf_counter() - start, server.cpu_seconds() - cpu


def race(bench: Bench, server: Server, batch: list[Command]) -> list[float]:
    """The seconds and the CPU time of the server's new analysis, and then of the commands."""
    ours, before = replace(bench, server, LARGE), os.times()
    seconds, after = sum(bench.cost(command).seconds for command in batch), os.times()
    cpu = after.children_user + after.children_system - before.children_user - before.children_system
    return [*ours, seconds, cpu]


def slowest_reads(server: Server) -> list[float]:
    """The longest that any of the routes takes, in each of twenty rounds."""

    def seconds(route: str) -> float:
        start = time.perf_counter()
        server.link.request("GET", f"/v1/{route}")
        server.link.getresponse().read()
        return time.perf_counter() - start

    return [max(map(seconds, READS)) for _ in range(20)]


def megabytes(store: Path) -> float:
    return sum(file.stat().st_size for file in store.parent.glob(f"{store.name}*")) / 1e6


def run(bench: Bench) -> None:
    release, store = nanograv(), bench.folder / "array.db"
    noise = ["--noise", *release.noise]
    with contextlib.closing(Server(store, *noise, "--analyse-after", "1s")) as server:
        sent = bench.cost(ptamodes("send", release.folder, "--to", f"http://{server.address}"))
        awaits(server, "statistics", "current")
        running = megabytes(store)
    report("send of the release", f"{sent.seconds:.1f} s, in {sent.megabytes:.0f} MB")
    report("the store: running, with its WAL; at rest", f"{running:.0f} MB; {megabytes(store):.0f} MB")

    batch = [
        ptamodes(*command, release.folder, *noise, "--out", bench.folder / name)
        for *command, name in [("replay", "--refit", "run"), ("reduce", "m.npz"), ("statistics", "s.npz")]
    ]
    with contextlib.closing(Server(store, *noise, "--analyse-after", "0s")) as server:
        replace(bench, server, SMALL)
        ours, our_cpu, theirs, their_cpu = np.median(
            [race(bench, server, batch) for _ in range(ROUNDS)], axis=0
        )
        report(
            "after a replacement; the three commands", f"{ours:.2f} s; {theirs:.2f} s: {ours / theirs:.2f}"
        )
        report("  by CPU time", f"{our_cpu:.2f} s; {their_cpu:.2f} s: {our_cpu / their_cpu:.2f}")
        resident, peaks = [], []
        for _ in range(ANALYSES):
            replace(bench, server, SMALL)
            resident.append(server.megabytes("VmRSS"))
            peaks.append(server.megabytes())
        first, last = statistics.median(resident[:10]), statistics.median(resident[-10:])
        report(f"memory after {ANALYSES} analyses: first ten; last", f"{first:.0f} MB; {last:.0f} MB")
        report("  its peak: after ten; after all", f"{peaks[9]:.0f} MB; {peaks[-1]:.0f} MB")
    while_sampling(bench, store, noise)


def while_sampling(bench: Bench, store: Path, noise: list[Any]) -> None:
    """Ingestion into copies of the store, by turns with no analysis and with a posterior that never ends."""
    events, pulsars = bench.simulate("events", EVENTS, 12)
    endless = ["--posterior", "--ess", 1_000_000, "--analyse-after", "3s"]
    turns, reads, peak = [], [], 0.0
    for _ in range(3):
        seconds = []
        for flags in (["--no-analysis"], endless):
            copy = bench.folder / "copy.db"
            copy.write_bytes(store.read_bytes())
            with contextlib.closing(
                Server(copy, *noise, "--pulsars", pulsars, "--rebuild", *flags)
            ) as server:
                if flags is endless:
                    awaits(server, "posterior", "running")
                    reads += slowest_reads(server)
                seconds.append(ingest(server, events, 1))
                peak = max(peak, server.megabytes())
            for file in bench.folder.glob("copy.db*"):
                file.unlink()
        turns.append(seconds[0] / seconds[1])
    report("while sampling: ingestion's speed", f"{statistics.median(turns):.2f} of that with no analysis")
    median, worst = 1e3 * np.percentile(reads, [50, 100])
    report("  the slowest route: median; worst", f"{median:.0f} ms; {worst:.0f} ms")
    report("  peak memory", f"{peak:.0f} MB")
