"""Steps, the fitted series and the weights' table, against the files written beside the report."""

import json
import re

import numpy as np
import pytest
from pages import EVENTS, HOSTILE, SVG, column, run, table

pytestmark = pytest.mark.firefox_too


def report(tab, folder, *args):
    run("replay", *args, "--out", folder, "--report")
    tab.open((folder / "report.html").as_uri())
    tab.drawn()


def test_each_step_has_its_row_and_its_surprises(tab, tmp_path):
    steps = ["--step", "backend:site1.2@55400=5", "--step", "ephemeris:z@55800=5"]
    run("simulate", "--out", tmp_path, "--years", 3, "--joining", 0, "--backends", 2, *steps)
    folder = tmp_path / "run"
    report(tab, folder, tmp_path / "events.csv", "--backend-source", f"*={HOSTILE}")
    records = map(json.loads, (folder / "records.jsonl").read_text().splitlines())
    backend, ephemeris = (step for record in records for step in record.get("steps", []))
    assert backend["message"] in tab.page.locator("#step-list").inner_text()
    assert ephemeris["message"] in tab.page.locator("#summary").inner_text()
    expected = np.array(column(table(folder / "epochs.csv"), "clock_step_s"), float)
    np.testing.assert_allclose(np.array(tab.plotted("steps", 0)[1], float), 1e6 * expected)

    tab.page.locator("#surprises select").select_option(index=1)
    tab.drawn()
    times, values, _ = tab.plotted("surprises", 0)
    cells = sorted(backend["surprises"], key=lambda cell: cell["mjd"])
    assert times == [cell["mjd"] for cell in cells]
    assert values == pytest.approx([1e6 * cell["surprise_s"] for cell in cells])
    assert tab.page.evaluate("[window.ran, document.images.length]") == [None, 0]


def test_refit_is_plotted(tab, tmp_path):
    report(tab, tmp_path, EVENTS, "--refit")
    fitted = table(tmp_path / "refit.csv")
    times, values, _ = tab.plotted("fitted", 0)
    assert times == column(fitted, "mjd")
    assert values == pytest.approx([1e6 * value for value in column(fitted, "clock_s")])

    # A span that lies between two of the fitted points keeps their scale.
    tab.type_span(times[20] + 5, times[20] + 25)
    low, high = tab.page.evaluate("(({ min, max }) => [min, max])(figures.get('fitted').charts[0].scales.y)")
    assert tab.page.evaluate("figures.get('fitted').charts[0].axes[1].label") != "Clock (s)"
    shown = tab.plotted("fitted", 0)[1][20:22]
    assert low < min(shown) and max(shown) < high < 10 * max(map(abs, shown))


def test_one_precise_toa_is_blamed_for_the_lost_signal(tab, tmp_path):
    pulsar = next(row["pulsar"] for row in table(EVENTS) if row["type"] == "toa")
    (tmp_path / "precise.csv").write_text(f"pulsar,mjd,residual_ns,error_ns\n{pulsar},56000.5,0,2\n")
    report(tab, tmp_path / "run", EVENTS, tmp_path / "precise.csv")
    summary = tab.page.locator("#summary").inner_text()
    assert f"in the epoch from MJD 56000 (2012.2). {pulsar} went from" in summary
    assert "an error of 2.00 ns" in summary
    assert pulsar in tab.page.locator("#weights tbody tr").first.inner_text()


@pytest.mark.parametrize("mjd", [55700, 55722], ids=["at an epoch's start", "in mid-epoch"])
def test_step_is_drawn_at_its_size_with_surprises_on_both_sides(tab, tmp_path, mjd):
    run("simulate", "--out", tmp_path, "--years", 3, "--joining", 0, "--step", f"clock@{mjd}=2")
    report(tab, tmp_path / "run", tmp_path / "events.csv")
    (step,) = table(tmp_path / "run/steps.csv")
    size_us = 1e6 * float(step["step_s"])
    assert size_us == pytest.approx(2, abs=0.3)
    drawing = tab.drawing("steps")
    texts = {node.text: node.get("transform")[7:-1].split() for node in drawing.iter(f"{SVG}text")}
    zero, two = (float(texts[tick][5]) - 4.2 for tick in "02")
    (dot,) = filter(
        None, (re.match(r"M\S+ (\S+)A4.5 ", node.get("d")) for node in drawing.iter(f"{SVG}path"))
    )
    assert 2 * (float(dot[1]) - zero) / (two - zero) == pytest.approx(size_us, abs=0.01)
    times = np.array(tab.plotted("surprises", 0)[0])
    assert min((times < mjd).sum(), (times > mjd).sum()) >= 3
