"""The dashboard in a browser, on a real server."""

import json
import re
import signal
import subprocess
import time
import urllib.request

import numpy as np
import pytest
from pages import EVENTS, HOSTILE, PTAMODES, column, lettering, run, table

expect = pytest.importorskip("playwright.sync_api").expect


@pytest.fixture
def serve(tmp_path):
    """Starts a server in place of the last, and gives its address."""
    started = []

    def stop():
        for process in started:
            process.send_signal(signal.SIGCONT)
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


def get(url):
    with urllib.request.urlopen(url) as answer:
        return answer.read()


def forgive(tab, *causes):
    """Chromium itself logs each request that fails."""
    tab.errors[:] = [error for error in tab.errors if not any(cause in error for cause in causes)]


@pytest.mark.firefox_too
def test_posted_events_appear_without_a_reload_and_after_a_restart(serve, tab, tmp_path):
    lines, url = EVENTS.read_text().splitlines(keepends=True), serve()
    (tmp_path / "early.csv").write_text("".join(lines[:500]))
    tab.open(url)
    expect(tab.page.locator("#link")).to_have_text("Live")
    expect(tab.page.locator("#sources")).to_contain_text(f"ptamodes send FILE --to {url} --source NAME")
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
    forgive(tab, "net::ERR_")


def test_page_asks_for_the_token(serve, tab, tmp_path):
    (tmp_path / "tokens").write_text("a-token-for-this-test-only\n")
    tab.open(serve("--token-file", tmp_path / "tokens", "--analyse-after", "50ms", "--fit-noise", "never"))
    expect(tab.page.locator("#link")).to_have_text("Needs a token")
    for times in ("1 time", "2 times"):
        tab.page.get_by_label("Token").fill("wrong")
        tab.page.get_by_role("button", name="Connect").click()
        expect(tab.page.locator("#token")).to_contain_text(f"refused that token ({times})")
    tab.page.get_by_label("Token").fill("a-token-for-this-test-only")
    tab.page.get_by_role("button", name="Connect").click()
    expect(tab.page.locator("#link")).to_have_text("Live")
    assert ["401" in error for error in tab.errors] == [True] * 3
    run("send", EVENTS, "--to", tab.home, "--token-file", tmp_path / "tokens")
    with tab.page.expect_download() as download:
        tab.page.get_by_role("link", name="Clock and ephemeris").click()
    assert download.value.path().read_text().startswith("epoch,mjd,clock_s")
    tab.errors.clear()


@pytest.mark.firefox_too
def test_faults_are_shown_with_their_remedy_while_they_last(serve, tab, tmp_path):
    files = [tmp_path / name for name in ("white.json", "red.json")]
    for file in files:
        file.write_text('{"J1909-3744_efac": 1}')
    tab.open(serve("--noise", *files))
    expect(tab.page.locator("#watermark")).to_contain_text("0 events stored")
    expect(tab.page.locator("#faults")).to_be_hidden()
    for file in files:
        file.write_text("{")
    serve.processes[-1].send_signal(signal.SIGHUP)
    expect(tab.page.locator("#faults")).to_contain_text(re.compile(r"white\.json.*red\.json.*kill -HUP \d+"))
    expect(tab.page).to_have_title(re.compile("^Fault"))
    expect(tab.page.locator("#banner")).to_contain_text("The reload failed")
    for file in files:
        file.write_text('{"J1909-3744_efac": 1}')
    serve.processes[-1].send_signal(signal.SIGHUP)
    expect(tab.page.locator("#faults")).to_be_hidden()
    expect(tab.page.locator("#link")).to_have_text("Live")


@pytest.mark.firefox_too
def test_server_that_stops_or_loses_its_store_is_not_called_live(serve, tab, tmp_path):
    url = serve("--no-analysis")
    run("send", EVENTS, "--to", url)
    tab.open(url)
    expect(tab.page.locator("#link")).to_have_text("Live")
    tab.page.locator("footer").scroll_into_view_if_needed()
    serve.processes[-1].send_signal(signal.SIGSTOP)
    banner = tab.page.locator("#banner")
    expect(banner).to_contain_text(re.compile(r"not answering\. What is shown is from [\d: -]+ UTC"))
    expect(banner).to_be_in_viewport()
    expect(tab.page).to_have_title(re.compile("^No answer"))
    serve.processes[-1].send_signal(signal.SIGCONT)
    expect(tab.page.locator("#link")).to_have_text("Live")
    (tmp_path / "store.db").rename(tmp_path / "moved.db")
    expect(banner).to_contain_text(re.compile("deleted, moved or replaced.*Remedy: stop the server"))
    tab.page.close()
    forgive(tab, "503", "net::ERR_")


def test_old_picture_stays_until_the_new_one_is_whole(serve, tab):
    url = serve("--no-analysis")
    run("send", EVENTS, "--to", url)
    tab.open(url)
    expect(tab.page.locator("#link")).to_have_text("Live")
    whole, held = tab.page.locator("#summary").inner_text(), []
    tab.page.route("**/v1/records*", lambda route: held.append(route))
    serve("--no-analysis", listen=url.removeprefix("http://"))
    for _ in range(2):
        while not held:
            tab.page.wait_for_timeout(50)
        expect(tab.page.locator("#link")).to_have_text(re.compile("Catching up|No answer"))
        assert tab.page.locator("#summary").inner_text() == whole
        records = get(held[0].request.url)
        held.pop().fulfill(body=records[: records.index(b"\n\n", len(records) // 2) + 2])
    tab.page.unroute("**/v1/records*")
    expect(tab.page.locator("#link")).to_have_text("Live")
    assert tab.page.locator("#summary").inner_text() == whole
    forgive(tab, "net::ERR_")


def test_seven_tabs_all_follow(serve, tab):
    url = serve("--no-analysis")
    pages = [tab.page.context.new_page() for _ in range(6)]
    for page in pages:
        page.goto(url)
    tab.open(url)
    run("send", "-", "--to", url, stdin="pulsar,mjd,residual_s,error_s\nJ1909-3744,55000,0,1e-7\n")
    for page in [*pages, tab.page]:
        expect(page.locator("#watermark")).to_contain_text("1 event stored")


def test_page_leads_with_the_analysis_and_says_when_it_is_behind(serve, tab, tmp_path):
    brief = ["--posterior", "--frequencies", "2", "--ess", "10", "--gamma", "13/3"]
    common = [*brief, "--noise", EVENTS.with_name("decade.noise.json")]
    flags = [*common, "--components", "16"]
    url = serve(*flags, "--analyse-after", "50ms")
    run("send", EVENTS.with_name("decade.csv"), "--to", url, "--batch-size", 10_000)
    tab.open(url)
    tab.page.set_default_timeout(180_000)
    tab.until("figures.get('amplitude').charts.length && figures.get('fitted').charts.length")
    expect(tab.page.locator("#link")).to_have_text("Live")
    summary = json.loads(get(f"{url}/v1/posterior"))
    amplitude = summary["parameters"]["gw_log10_A"]["q50"]
    snrs = [summary[analysis]["snr"] for analysis in ("optimal_statistic", "undefended")]
    said = tab.page.locator("#analysis").inner_text().replace("\N{MINUS SIGN}", "-")
    assert f"A = {amplitude:.2f} (" in said
    assert f"an S/N of {snrs[0]:.1f}; the standard analysis gives {snrs[1]:.1f}." in said
    assert re.search(r"Computed at [\d: -]+ UTC\.", said)
    tab.drawn()
    assert [tab.plotted("amplitude", 0)[1], *tab.plotted("evidence", 0)[1:]] == [
        [amplitude],
        snrs[:1],
        snrs[1:],
    ]
    assert "Standard analysis" in lettering(tab.drawing("evidence"))
    (tmp_path / "epochs.csv").write_bytes(get(f"{url}/v1/refit/epochs.csv"))
    assert [row[3] for row in tab.rows("refitted")[1:]] == column(table(tmp_path / "epochs.csv"), "mode_1_s")
    link = tab.page.get_by_role("link", name="Modes and covariances")
    assert get(link.get_attribute("href")) == get(f"{url}/v1/modes.npz")

    serve(*flags, "--analyse-after", "1d", listen=url.removeprefix("http://"))
    run("send", "-", "--to", url, stdin='{"type": "watermark", "mjd": 50000}\n')
    expect(tab.page.locator("#analysis")).to_contain_text("1 change to the log ago")
    expect(tab.page.locator("#link")).to_have_text("Analysis updating")
    serve(*flags, "--analyse-after", "50ms", "--time-limit", "0s", listen=url.removeprefix("http://"))
    expect(tab.page.locator("#link")).to_have_text("Analysis failed")
    expect(tab.page.locator("#analysis")).to_contain_text("ran out of time")
    # So few frequencies leave red noise outside them, and χ² rejects it.
    serve(*common, "--components", "4", "--analyse-after", "50ms", listen=url.removeprefix("http://"))
    expect(tab.page.locator("#analysis")).to_contain_text("is not to be trusted", timeout=180_000)
    assert "S/N" not in tab.page.locator("#analysis").inner_text()
    forgive(tab, "net::ERR_")


def test_demo_has_something_to_show(serve, tab):
    tab.open(serve("--demo"))
    tab.until("figures.get('modes').charts[0]?.data[1].filter(Number.isFinite).length > 20")
    expect(tab.page.locator("#sources tbody tr")).to_have_count(2)
    expect(tab.page.locator("#step-list")).to_contain_text("site2 stepped by")
    expect(tab.page.locator("#alerts")).to_contain_text("site1.2 at site1 stepped by")
    expect(tab.page.locator("#leak")).to_be_visible()
    tab.page.set_default_timeout(180_000)
    for figure in ("refitted", "fitted", "amplitude", "evidence"):
        tab.until(f"figures.get('{figure}').charts.length > 0")
    expect(tab.page.locator("#downloads a")).to_have_count(7)
