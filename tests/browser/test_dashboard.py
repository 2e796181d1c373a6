"""The dashboard in Chromium, on a real server."""

import re
import signal
import subprocess
import time

import numpy as np
import pytest
from pages import EVENTS, HOSTILE, PTAMODES, column, run, table

expect = pytest.importorskip("playwright.sync_api").expect


@pytest.fixture
def serve(tmp_path):
    """Starts a server in place of the last, and gives its address."""
    started = []

    def stop():
        for process in started:
            process.terminate()
            process.wait()

    def start(*flags, listen="127.0.0.1:0"):
        stop()
        log = tmp_path / "log"
        with log.open("w") as file:
            line = [*PTAMODES, "serve", "--store", tmp_path / "store.db", "--listen", listen, *flags]
            started.append(subprocess.Popen(line, stderr=file))
        while not (found := re.search(r"listening on (http://[\d.]+:\d+)\D", log.read_text())):
            assert started[-1].poll() is None, log.read_text()
            time.sleep(0.02)
        return found[1]

    start.processes = started
    yield start
    stop()


def test_posted_events_appear_without_a_reload_and_after_a_restart(serve, tab, tmp_path):
    lines, url = EVENTS.read_text().splitlines(keepends=True), serve()
    (tmp_path / "early.csv").write_text("".join(lines[:500]))
    tab.open(url)
    expect(tab.page.locator("#link")).to_have_text("Live")
    tab.page.evaluate("window.sameLoad = true")
    run("send", tmp_path / "early.csv", "--to", url, "--source", HOSTILE)
    expect(tab.page.locator("#watermark")).to_contain_text("499 events stored")
    expect(tab.page.locator("#sources")).to_contain_text(HOSTILE)
    expect(tab.page.locator("#alerts")).to_contain_text("K drifted by")
    assert tab.errors == []

    serve(listen=url.removeprefix("http://"))
    run("send", EVENTS, "--to", url, "--source", HOSTILE)
    run("replay", EVENTS, "--out", tmp_path / "run")
    expected = column(table(tmp_path / "run/epochs.csv"), "clock_s")
    tab.until(f"figures.get('errors').charts[0]?.data[0].length === {len(expected)} && stale.size === 0")
    np.testing.assert_allclose(np.array(tab.plotted("errors", 0)[1], float), 1e6 * np.array(expected, float))
    assert tab.page.evaluate("[window.sameLoad, window.ran, document.images.length]") == [True, None, 0]
    # Chromium itself logs each request that met no server.
    tab.errors[:] = [error for error in tab.errors if "net::ERR_" not in error]


def test_page_asks_for_the_token(serve, tab, tmp_path):
    (tmp_path / "tokens").write_text("a-token-for-this-test-only\n")
    tab.open(serve("--token-file", tmp_path / "tokens"))
    expect(tab.page.locator("#link")).to_have_text("Needs a token")
    tab.page.get_by_label("Token").fill("a-token-for-this-test-only")
    tab.page.get_by_role("button", name="Connect").click()
    expect(tab.page.locator("#link")).to_have_text("Live")
    assert ["401" in error for error in tab.errors] == [True]
    tab.errors.clear()


def test_faults_are_shown_while_they_last(serve, tab, tmp_path):
    noise = tmp_path / "noise.json"
    noise.write_text('{"J1909-3744_efac": 1}')
    tab.open(serve("--noise", noise))
    expect(tab.page.locator("#watermark")).to_contain_text("0 events stored")
    expect(tab.page.locator("#faults")).to_be_hidden()
    noise.rename(tmp_path / "away.json")
    serve.processes[-1].send_signal(signal.SIGHUP)
    expect(tab.page.locator("#faults")).to_contain_text("noise.json")
    (tmp_path / "away.json").rename(noise)
    serve.processes[-1].send_signal(signal.SIGHUP)
    expect(tab.page.locator("#faults")).to_be_hidden()


def test_demo_has_something_to_show(serve, tab):
    tab.open(serve("--demo"))
    tab.until("figures.get('modes').charts[0]?.data[1].filter(Number.isFinite).length > 20")
    expect(tab.page.locator("#sources tbody tr")).to_have_count(2)
    expect(tab.page.locator("#step-list")).to_contain_text("site2 stepped by")
    expect(tab.page.locator("#alerts")).to_contain_text("site1.2 at site1 stepped by")
