"""The report and the plan in Chromium, against the tables written beside them."""

import json

import numpy as np
import pytest
from pages import EVENTS, HOSTILE, column, run, table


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


def test_every_plot_saves_as_a_picture_and_a_table(report):
    for figure in report.page.evaluate("[...figures.keys()].filter((id) => id !== 'surprises')"):
        for button, start in [("PNG", b"\x89PNG"), ("CSV", b'"')]:
            with report.page.expect_download() as saving:
                report.page.locator(f"#{figure}").get_by_role("button", name=button).click()
            saved = saving.value.path().read_bytes()
            assert saved.startswith(start)
            assert len(saved) > (5000 if button == "PNG" else 50)
            # Chromium drops downloads past ten in a second.
            report.page.wait_for_timeout(110)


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
