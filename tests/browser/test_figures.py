"""Saved figures, of every kind of page."""

import io
import re

import numpy as np
import pytest
from pages import EVENTS, HOSTILE, SVG, column, lettering, run, table
from PIL import Image

pytestmark = pytest.mark.firefox_too


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    (folder / "events.csv").write_text(EVENTS.read_text().replace(table(EVENTS)[-1]["pulsar"], HOSTILE))
    run("replay", folder / "events.csv", "--refit", "--out", folder / "run", "--report")
    run("plan", folder / "events.csv", "--out", folder / "plan")
    quick = ["--components", 4, "--ess", 50, "--cache-dir", folder / ".cache"]
    run("sample", EVENTS, "--noise", EVENTS.with_suffix(".noise.json"), *quick, "--out", folder / "posterior")
    run("simulate", "--count", 1, "--years", 3, "--bands-mhz", "800,1400", "--out", folder / "one")
    run("noise", folder / "one/events.csv", *quick, "--noise-draws", 0, "--out", folder / "noise")
    return folder


def opened(tab, page):
    tab.open(page.as_uri())
    tab.drawn()


@pytest.mark.parametrize(
    "page", ["run/report.html", "plan/plan.html", "posterior/report.html", "noise/report.html"]
)
def test_every_figure_saves_as_a_drawing_for_a_column(tab, folder, page):
    opened(tab, folder / page)
    figures = tab.drawn_figures()
    assert len(figures) >= 4
    for figure in figures:
        assert len(list(tab.drawing(figure).iter(f"{SVG}path"))) > 5
    names = tab.page.locator(".saves button").evaluate_all("all => all.map((button) => button.ariaLabel)")
    assert len(set(names)) == len(names)


def test_drawing_has_its_legend_and_puts_each_value_where_its_axes_say(tab, folder):
    opened(tab, folder / "run/report.html")
    assert {"Whole array", "Join", "Leave", "Signal retained (%)", "MJD"} <= set(
        lettering(tab.drawing("drift"))
    )

    drawing = tab.drawing("eigenvalues")
    places = {node.text: node.get("transform")[7:-1].split()[4:] for node in drawing.iter(f"{SVG}text")}
    x = {rank: float(places[rank][0]) for rank in ("2", "8")}
    # A tick's text stands on a baseline 0.35 of its 12 pixels below the tick.
    y = {value: float(places[value][1]) - 4.2 for value in ("0.1", "10")}
    dots = [re.match(r"M(\S+) (\S+)A4 ", node.get("d")) for node in drawing.iter(f"{SVG}path")]
    across, down = np.array([dot.groups() for dot in dots if dot], float).T
    ranks, values = np.array(tab.rows("eigenvalues")[1:]).T
    np.testing.assert_allclose(2 + 6 * (across - 4 - x["2"]) / (x["8"] - x["2"]), ranks, atol=0.01)
    np.testing.assert_allclose(0.1 * 100 ** ((down - y["0.1"]) / (y["10"] - y["0.1"])), values, rtol=0.01)


def test_png_is_the_drawing_at_600_dpi_and_on_white_in_a_dark_theme(tab, folder, browser):
    if browser.browser_type.name == "chromium":
        tab.page.emulate_media(color_scheme="dark")
    opened(tab, folder / "run/report.html")
    height = float(tab.drawing("sky").get("height").removesuffix("in"))
    picture = Image.open(io.BytesIO(tab.saved("sky", "PNG")))
    assert picture.size == (2040, pytest.approx(600 * height, abs=1))
    assert picture.info["dpi"] == pytest.approx((600, 600), abs=0.01)
    pixels = np.array(picture.convert("RGBA"))
    assert (pixels[[0, -1], [0, -1]] == 255).all()
    assert (pixels[-90:, :, :3].max(axis=2) == 0).sum() > 1000


def test_csv_holds_the_figures_numbers(tab, folder, tmp_path):
    opened(tab, folder / "run/report.html")
    (tmp_path / "saved.csv").write_bytes(tab.saved("errors", "CSV"))
    assert column(table(tmp_path / "saved.csv"), "clock_s") == column(
        table(folder / "run/epochs.csv"), "clock_s"
    )
    for figure in tab.drawn_figures():
        header, *rows = tab.rows(figure)
        assert {len(row) for row in rows} == {len(header)}
