"""serve: durable ingestion against bare SQLite, the delay to a record, late data, memory and restarts."""

import contextlib
import http.client
import itertools
import json
import os
import re
import subprocess
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from measure import ROUNDS, START_MJD, Bench, program, ptamodes, report

BATCH, YEARS, TURNS = 1000, 12, 11
HEADER = b"pulsar,mjd,residual_s,error_s\n"


def ask(link: http.client.HTTPConnection, route: str, body: bytes | None) -> Any:
    link.request("GET" if body is None else "POST", f"/v1/{route}", body)
    answer = link.getresponse()
    if answer.status != 200:
        raise RuntimeError(answer.read().decode())
    return json.load(answer)


class Server:
    """A server and one connection to it."""

    def __init__(self, store: Path, *flags: object, other: str | None = None) -> None:
        log = store.with_suffix(".log")
        command = ptamodes("serve", "--store", store, "--listen", "127.0.0.1:0", *flags)
        command[0] = other or command[0]
        with log.open("w") as file:
            self.process = subprocess.Popen(command, stderr=file)
        while not (found := re.search(r"listening on http://([\d.]+:\d+)\D", log.read_text())):
            if self.process.poll() is not None:
                raise RuntimeError(log.read_text())
            time.sleep(0.001)
        self.address = found[1]
        self.link = http.client.HTTPConnection(self.address)

    def ask(self, route: str, body: bytes | None = None) -> Any:
        return ask(self.link, route, body)

    def megabytes(self, kind: str = "VmHWM") -> float:
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.split(f"{kind}:")[1].split()[0]) * 1024 / 1e6

    def cpu_seconds(self) -> float:
        user, system = Path(f"/proc/{self.process.pid}/stat").read_text().split()[13:15]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")

    def close(self) -> None:
        self.link.close()
        self.process.terminate()
        self.process.wait()


def batches(events: Path) -> Iterator[bytes]:
    with events.open("rb") as file:
        next(file)
        while rows := list(itertools.islice(file, BATCH)):
            yield HEADER + b"".join(rows)


def ingest(server: Server, events: Path, senders: int) -> float:
    """Seconds until every batch is acknowledged and its records are made."""
    bodies = iter(list(batches(events)))

    def send(_: int) -> None:
        with contextlib.closing(http.client.HTTPConnection(server.address)) as link:
            for body in bodies:
                ask(link, "events", body)

    start = time.perf_counter()
    with ThreadPoolExecutor(senders) as pool:
        list(pool.map(send, range(senders)))
    server.ask("status")
    return time.perf_counter() - start


def delay(server: Server, records: http.client.HTTPResponse, body: bytes, mjd: float) -> float:
    """Seconds from posting `body` to reading the record of the epoch that holds `mjd`."""
    start, wanted = time.perf_counter(), f'"type":"epoch","epoch":{int((mjd - 50000) // 30)},'.encode()
    server.ask("events", body)
    next(line for line in records if wanted in line)
    return time.perf_counter() - start


def delays(server: Server, pulsars: Path) -> tuple[list[float], list[float]]:
    """Of TOAs ten years late, with every record that they change; and of epochs as they close."""
    names = [row.split(",")[0] for row in pulsars.read_text().splitlines()[1:]]

    def toas(some: list[str], mjd: float) -> bytes:
        return HEADER + "".join(f"{name},{mjd},1e-7,1e-6\n" for name in some).encode()

    late, closing = [], []
    for number in range(20):
        start = time.perf_counter()
        server.ask("events", toas(names[:1], START_MJD + (YEARS - 10) * 365.25 - number))
        server.ask("status")
        late.append(time.perf_counter() - start)
    with contextlib.closing(http.client.HTTPConnection(server.address)) as link:
        link.request("GET", f"/v1/records?after={server.ask('status')['sequence']}")
        records, first = link.getresponse(), (START_MJD + YEARS * 366 - 50000) // 30 * 30 + 50030
        # The server refuses the future, so these epochs must end before today.
        for mjd in range(first, first + 30 * 200, 30):
            server.ask("events", toas(names, mjd + 15))
            server.ask("status")
            closing.append(delay(server, records, toas(names[:1], mjd + 38), mjd))
    return late, closing


def against(other: str, events: Path, pulsars: Path) -> None:
    """Ingestion beside that of another build of the command. They take turns."""

    def cost(build: str | None, senders: int) -> tuple[float, float]:
        store = events.with_name("turn.db")
        with contextlib.closing(Server(store, "--pulsars", pulsars, other=build)) as server:
            taken = ingest(server, events, senders), server.cpu_seconds()
        store.unlink()
        return taken

    for senders in (1, 4):
        turns = np.array([[cost(build, senders) for build in (other, None)] for _ in range(TURNS)])
        wall, cpu = np.median(turns[:, 0] / turns[:, 1], axis=0)
        report(f"  speed over the other build, from {senders}", f"{wall:.2f}; by CPU time {cpu:.2f}")


def run(bench: Bench) -> None:
    for count, label in [(10**6, "10⁶"), (10**7, "10⁷")]:
        events, pulsars = bench.simulate(f"events-{count}", count, YEARS)
        plain, keyed = (
            float(subprocess.check_output([program("baselines"), table, events, events.with_name(table)]))
            for table in ("plain", "keyed")
        )
        report(
            f"{label} events: bare SQLite; with a key", f"{count / plain:,.0f} a second; {count / keyed:,.0f}"
        )
        for senders in (1, 4):
            store = events.with_name(f"store-{senders}.db")
            with contextlib.closing(Server(store, "--pulsars", pulsars)) as server:
                ours, megabytes = ingest(server, events, senders), server.megabytes()
            ratios = f"{plain / ours:.2f} of the first, {keyed / ours:.2f} of the second"
            report(f"  ours, from {senders} at once", f"{count / ours:,.0f} a second: {ratios}")
        if count == 10**6 and (other := os.environ.get("PTAMODES_OTHER")):
            against(other, events, pulsars)
        restarts = []
        for _ in range(ROUNDS):
            start = time.perf_counter()
            with contextlib.closing(Server(store, "--pulsars", pulsars)) as server:
                server.ask("status")
                restarts.append(time.perf_counter() - start)
        report("  peak memory; restart", f"{megabytes:.0f} MB; {1e3 * np.median(restarts):.0f} ms")
        with contextlib.closing(Server(store, "--pulsars", pulsars)) as server:
            late, closing = delays(server, pulsars)
        report("  a TOA ten years late", f"{1e3 * np.median(late):.0f} ms")
        median, worst = 1e3 * np.percentile(closing, [50, 99])
        report("  closing event to record: median; 99 %", f"{median:.1f} ms; {worst:.1f} ms")
