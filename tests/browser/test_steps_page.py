"""Steps, the fitted series and the weights' table, against the files written beside the report."""

import json

import numpy as np
import pytest
from pages import EVENTS, HOSTILE, column, run, table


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


def test_one_precise_toa_is_blamed_for_the_lost_signal(tab, tmp_path):
    pulsar = next(row["pulsar"] for row in table(EVENTS) if row["type"] == "toa")
    (tmp_path / "precise.csv").write_text(f"pulsar,mjd,residual_ns,error_ns\n{pulsar},56000.5,0,2\n")
    report(tab, tmp_path / "run", EVENTS, tmp_path / "precise.csv")
    summary = tab.page.locator("#summary").inner_text()
    assert f"in the epoch from MJD 56000 (2012.2). {pulsar} went from" in summary
    assert "an error of 2.00 ns" in summary
    assert pulsar in tab.page.locator("#weights tbody tr").first.inner_text()
