"""The report and the plan in a browser, against the tables written beside them."""

import json

import numpy as np
import pytest
from pages import EVENTS, HOSTILE, column, lettering, run, table

pytestmark = pytest.mark.firefox_too


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    run("replay", EVENTS, "--epoch-days", 16, "--out", folder)
    run("report", folder)
    return folder


@pytest.fixture
def report(tab, folder):
    tab.open((folder / "report.html").as_uri())
    tab.drawn()
    return tab


@pytest.mark.parametrize(
    ("figure", "panel", "stem", "unit", "scale"),
    [
        ("modes", 2, "mode_3", "s", 1e6),
        ("quadrupole", 0, "a2_m2", "s", 1e6),
        ("errors", 0, "clock", "s", 1e6),
        ("errors", 3, "ephemeris_z", "m", 1e-3),
    ],
)
def test_series_hold_the_runs_values_and_gaps(report, folder, figure, panel, stem, unit, scale):
    epochs = table(folder / "epochs.csv")
    times, values, errors = report.plotted(figure, panel)
    label = report.page.evaluate("([id, at]) => figures.get(id).charts[at].axes[1].label", [figure, panel])
    assert label.endswith({"s": "(µs)", "m": "(km)"}[unit])
    assert times == [start + 8 for start in column(epochs, "start_mjd")]
    assert None in values
    for got, name in [(values, f"{stem}_{unit}"), (errors, f"{stem}_error_{unit}")]:
        np.testing.assert_allclose(
            np.array(got, float), scale * np.array(column(epochs, name), float), rtol=1e-6
        )


def test_drift_holds_the_arrays_condition_numbers(report, folder):
    plotted, epochs = dict(zip(*report.plotted("drift", 0), strict=True)), table(folder / "epochs.csv")
    got = [plotted[start + 16] for start in column(epochs, "start_mjd")]
    np.testing.assert_allclose(
        np.array(got, float), np.array(column(epochs, "array_condition_number"), float), rtol=1e-6
    )


def test_slider_changes_k_and_the_sky_shows_an_orthonormal_basis(report, folder):
    records = map(json.loads, (folder / "records.jsonl").read_text().splitlines())
    epochs, pictures = [record for record in records if record["type"] == "epoch"], set()
    usable = [place for place, epoch in enumerate(epochs) if epoch["status"] == "ok"]
    for place in (usable[10], usable[-10]):
        report.page.locator("#slider").fill(str(place))
        report.drawn()
        assert f"Epoch {epochs[place]['epoch']}," in report.page.inner_text("#reading")
        np.testing.assert_allclose(
            [row[1:] for row in report.rows("matrix")[1:]], epochs[place]["K"], atol=1e-5
        )
        shares, primes = np.array([row[3:] for row in report.rows("sky")[1:]]).T
        np.testing.assert_allclose([4 * np.pi * shares @ primes**2, shares @ primes], [1, 0], atol=2e-3)
        pictures.add(report.picture("matrix"))
    assert len(pictures) == 2


def test_narrow_page_does_not_scroll_sideways(report):
    report.page.set_viewport_size({"width": 380, "height": 800})
    report.until("[...figures.values()].every((figure) => figure.width < 380) && stale.size === 0")
    assert report.page.evaluate("document.documentElement.scrollWidth") <= 380


def test_names_stay_text_in_the_report_and_the_plan(tab, tmp_path):
    name = table(EVENTS)[-1]["pulsar"]
    (tmp_path / "events.csv").write_text(EVENTS.read_text().replace(name, HOSTILE))
    run("replay", tmp_path / "events.csv", "--out", tmp_path / "run", "--report")
    run("plan", tmp_path / "events.csv", "--out", tmp_path / "plan")
    for page, figure in [("run/report.html", "sky"), ("plan/plan.html", "losses")]:
        tab.open((tmp_path / page).as_uri())
        tab.drawn()
        assert any(HOSTILE in row for row in tab.rows(figure))
        assert tab.page.evaluate("[window.ran, document.images.length]") == [None, 0]
    tab.home = tmp_path.as_uri()


def test_plan_shows_its_picks(tab, tmp_path):
    (tmp_path / "new.csv").write_text("pulsar,ra_deg,dec_deg\nA,10,80\nB,100,-60\nC,200,5\nD,300,30\n")
    run("plan", EVENTS, "--candidates", tmp_path / "new.csv", "--add", 3, "--out", tmp_path)
    tab.open((tmp_path / "plan.html").as_uri())
    tab.drawn()
    picks = [row["pulsar"] for row in table(tmp_path / "additions.csv")]
    assert tab.page.locator("#additions td:nth-child(2)").all_inner_texts()[-3:] == picks


def span(tab):
    return tab.page.evaluate("(({ min, max }) => [min, max])(figures.get('drift').charts[0].scales.x)")


def test_typed_span_is_taken_though_its_start_passes_the_old_end(report):
    report.type_span(55100, 55300)
    report.type_span(55800, 56000)
    assert span(report) == [55800, 56000]


@pytest.mark.chromium_only("Playwright's double-click reaches Firefox as two single ones")
def test_click_chooses_an_epoch_and_double_click_only_resets_the_zoom(report):
    whole = span(report)
    report.type_span(55100, 55300)
    plot, reading = report.page.locator("#drift .u-over").first, report.page.locator("#reading")
    latest = reading.inner_text()
    plot.click(position={"x": 100, "y": 40})
    chosen = reading.inner_text()
    plot.dblclick(position={"x": 700, "y": 40})
    report.drawn()
    assert span(report) == whole
    assert reading.inner_text() == chosen != latest


def test_saving_an_empty_epoch_gives_the_reason(tab, tmp_path):
    rows = "".join(f"J1909-3744,{mjd},0,1\n" for mjd in (55011, 55075))
    (tmp_path / "gap.csv").write_text(f"pulsar,mjd,residual_us,error_us\n{rows}")
    run("replay", tmp_path / "gap.csv", "--out", tmp_path / "run", "--report")
    tab.open((tmp_path / "run/report.html").as_uri())
    tab.drawn()
    tab.page.locator("#slider").fill("1")
    tab.drawn()
    tab.page.get_by_role("button", name="Save Coupling matrix K as PNG").click()
    assert "Nothing to save. No pulsar was observed" in tab.page.inner_text("#matrix .row")


def test_long_names_are_whole_and_every_crowded_pick_has_its_number(tab, tmp_path):
    name, long = table(EVENTS)[-1]["pulsar"], "J0024-7204_47Tuc_W"
    (tmp_path / "events.csv").write_text(EVENTS.read_text().replace(name, long))
    close = "".join(f"C{k},{100 + k},{-60 + k % 3}\n" for k in range(9))
    (tmp_path / "new.csv").write_text(f"pulsar,ra_deg,dec_deg\n{close}")
    run(
        "plan",
        tmp_path / "events.csv",
        "--candidates",
        tmp_path / "new.csv",
        "--add",
        9,
        "--out",
        tmp_path / "plan",
    )
    tab.open((tmp_path / "plan/plan.html").as_uri())
    tab.drawn()
    assert set("123456789") <= set(lettering(tab.drawing("gain")))
    assert long in lettering(tab.drawing("losses"))
    room, needed = tab.page.evaluate(
        "name => [figures.get('losses').charts[0].over.offsetLeft, textWidth({}, name, 11)]", long
    )
    assert room > needed + 3
