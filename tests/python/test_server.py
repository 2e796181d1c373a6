"""A running server: the example that feeds a sampler from it, and a followed folder of par and tim files."""

import json
import re
import subprocess
import sys
import time
import urllib.request

import numpy as np
import pytest
from arrays import ROOT, command
from test_examples import example

PTAMODES = [sys.executable, "-m", "ptamodes"]


def eventually(found):
    for _ in range(3000):
        if value := found():
            return value
        time.sleep(0.1)
    raise AssertionError("it never happened")


@pytest.fixture
def start(tmp_path):
    """Starts a command that runs until the test ends, and gives the file of its messages."""
    started = []

    def one(*args):
        log = tmp_path / f"{len(started)}.log"
        with log.open("w") as file:
            started.append(subprocess.Popen([*PTAMODES, *args], stderr=file, cwd=tmp_path))
        return log

    yield one
    for process in started:
        process.kill()
        process.wait()


@pytest.fixture
def url(start):
    flags = ["--listen", "127.0.0.1:0", "--analyse-after", "50ms", "--fit-noise", "never"]
    log = start("serve", "--store", "store.db", *flags)
    return eventually(lambda: re.search(r"listening on (http://[\d.]+:\d+)\D", log.read_text()))[1]


def get(url, route):
    with urllib.request.urlopen(f"{url}/v1/{route}") as answer:
        return json.load(answer)


def test_example_samples_the_servers_modes(url, tmp_path):
    events = ROOT / "fixtures/array.csv"
    assert command("send", events, "--to", url, "--batch-size", 10_000).returncode == 0
    assert command("reduce", events, "--out", tmp_path / "modes.npz").returncode == 0
    position = eventually(lambda: (now := get(url, "analysis"))["state"] == "current" and now["position"])
    expected = example("run_emcee.py", tmp_path / "modes.npz")
    assert example("from_server.py", url, 1) == f"position {position}\n{expected}"


def test_followed_par_and_tim_files_bring_their_timing_model(start, url, tmp_path, monkeypatch):
    timing = pytest.importorskip("test_from_tim")
    monkeypatch.setenv("PTAMODES_PYTHON", sys.executable)
    folder, delays_s = tmp_path / "release", 2e-6 * np.sin(timing.DAYS / 90)
    folder.mkdir()
    flags = ["--to", url, "--timing-engine", "pint", "--cache-dir", "cache"]

    def holds(*parameters):
        lines = command("export", "--store", tmp_path / "store.db").stdout.splitlines()
        toas = [json.loads(line) for line in lines]
        return len(toas) == 60 and all(set(toa["design"]) == set(parameters) for toa in toas) and toas

    timing.write(folder, delays_s)
    log = start("send", "--follow", "release", *flags)
    toas = eventually(lambda: holds("Offset", "F0", "F1") or "help:" in log.read_text())
    assert "help:" not in log.read_text()
    np.testing.assert_allclose([toa["residual_s"] for toa in toas], delays_s - delays_s.mean(), atol=1e-9)
    timing.write(folder, delays_s, "PSR J1909-3744\n")
    eventually(lambda: "help:" in log.read_text())
    assert holds("Offset", "F0", "F1")
    timing.write(folder, delays_s, timing.PAR.replace("F1 0 1", "F1 0 0"))
    eventually(lambda: holds("Offset", "F0"))
