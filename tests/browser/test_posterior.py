"""The report of `sample` in Chromium, against the files written beside it."""

import json
from dataclasses import replace

import numpy as np
import ptamodes
import pytest
from pages import EVENTS, HOSTILE, column, run, table


@pytest.fixture(scope="module")
def statistics(tmp_path_factory):
    path = tmp_path_factory.mktemp("statistics") / "array.npz"
    with pytest.warns(ptamodes.InputWarning, match="no design matrix"):
        made = ptamodes.statistics(EVENTS, noise=EVENTS.with_suffix(".noise.json"), components=4)
    replace(made, pulsars=[f"={HOSTILE}", *made.pulsars[1:]], warnings=()).save(path)
    return path


def number(cell):
    return float(cell.replace("−", "-"))


def opened(tab, folder, *flags):
    run("sample", *flags, "--out", folder)
    tab.open((folder / "report.html").as_uri())
    tab.drawn()
    assert tab.page.evaluate("window.ran") is None
    return set(tab.page.evaluate("[...figures.keys()]")), json.loads((folder / "summary.json").read_text())


def test_pictures_hold_the_numbers_of_the_files(tab, statistics, tmp_path):
    shown, summary = opened(tab, tmp_path, statistics, "--ess", 50)
    assert shown == {
        "amplitude",
        "gw-spectrum",
        "pairs",
        "snr",
        "errors",
        "clock-spectrum",
        "red-log10_A",
        "red-gamma",
        "traces",
    }
    draws, pairs = table(tmp_path / "draws.csv"), table(tmp_path / "pairs.csv")
    assert f"'={HOSTILE}_red_noise_gamma" in draws[0]
    amplitudes = tab.rows("amplitude")[1:]
    assert {row[2] for row in amplitudes} == {"With the defence", "Standard analysis"}
    assert {row[1] for row in amplitudes if row[2] == "With the defence"} <= {
        round(value, 3) for value in column(draws, "gw_log10_A")
    }
    np.testing.assert_allclose(
        tab.plotted("errors", 0)[1], 1e9 * np.array(column(table(tmp_path / "errors.csv"), "clock_s"))
    )
    for name, prefix in [("With the defence", ""), ("Standard analysis", "undefended_")]:
        bins = np.array([row[1:] for row in tab.rows("pairs") if row[0] == name])
        expected = np.average(
            column(pairs, f"{prefix}correlation"), weights=np.array(column(pairs, f"{prefix}error")) ** -2
        )
        assert np.average(bins[:, 2], weights=bins[:, 3] ** -2) == pytest.approx(expected)
        snrs, density = np.array([row[:2] for row in tab.rows("snr") if row[2:] == [name, "null"]]).T
        np.testing.assert_allclose(
            [np.trapezoid(density * snrs**power, snrs) for power in range(3)], [1, 0, 1], atol=0.05
        )
        assert [
            summary["undefended" if prefix else "optimal_statistic"]["snr"],
            None,
            name,
            "mean",
        ] in tab.rows("snr")
    assert [
        f"={HOSTILE}",
        *(summary["parameters"][f"={HOSTILE}_red_noise_gamma"][q] for q in ("q05", "q50", "q95")),
        summary["findings"]["red_noise"][summary["pulsars"].index(f"={HOSTILE}")],
    ] in tab.rows("red-gamma")
    assert "the standard analysis gives" in tab.page.locator("#summary").inner_text()
    assert tab.page.locator("main > *").first.get_attribute("id") == "verdict"
    assert tab.page.locator("#verdict dd").first.inner_text() == summary["verdict"]["trust"]
    assert tab.page.locator("#command").inner_text() == summary["command"]
    snrs = [summary[key]["snr"] for key in ("optimal_statistic", "undefended")]
    assert [
        number(cell) for cell in next(row for row in tab.cells("statistics") if row[0] == "S/N")[1:]
    ] == pytest.approx(snrs, abs=0.051)
    parts = np.array([[number(cell) for cell in row[1:3]] for row in tab.cells("pulsars")])
    np.testing.assert_allclose(parts.sum(0), snrs, atol=0.005 * len(parts))


@pytest.mark.firefox_too
def test_each_check_has_a_figure_that_holds_its_table_and_is_fit_to_print(tab, tmp_path):
    flags = ["--components", 3, "--frequencies", 2, "--ess", 30, "--chains", 2]
    run("sample", EVENTS, "--noise", EVENTS.with_suffix(".noise.json"), *flags, "--out", tmp_path)
    run("check", tmp_path, "--trials", 200)
    tab.open((tmp_path / "report.html").as_uri())
    tab.drawn()
    for name in ("ladder", "pulsars", "nulls", "multipoles", "correlations", "slices"):
        (header, *rows), written = tab.rows(f"check-{name}"), table(tmp_path / f"{name}.csv")
        last = next(key for key in ("snr", "snr_without", "error") if key in header)
        assert [row[header.index(last)] for row in rows] == pytest.approx(column(written, last))
    figures = tab.drawn_figures()
    assert {"check-without", "check-slices-amplitude"} <= set(figures)
    for figure in figures:
        tab.drawing(figure)
    assert [row[0] for row in tab.cells("rungs")][1::3] == ["10 km, 10 ns", "The defaults"]
    assert tab.page.locator("#verdict dt").count() == 4
    tab.page.set_viewport_size({"width": 375, "height": 700})
    tab.until("document.documentElement.scrollWidth <= 375")


@pytest.mark.parametrize(
    ("flags", "wanted", "unwanted"),
    [
        (["--spectrum", "free", "--ephemeris", "free"], {"gw-spectrum", "ephemeris-spectrum"}, "amplitude"),
        (["--gamma", "13/3", "--clock", "none", "--ephemeris", "none"], {"amplitude"}, "errors"),
    ],
)
def test_other_models_have_their_pictures(tab, statistics, tmp_path, flags, wanted, unwanted):
    shown, _ = opened(tab, tmp_path, statistics, "--ess", 20, "--chains", 2, *flags)
    assert wanted <= shown and unwanted not in shown


def test_an_unfinished_run_says_so_first_and_shows_no_result(tab, statistics, tmp_path):
    shown, _ = opened(tab, tmp_path, statistics, "--time-limit", 0)
    assert shown == {"traces"} and tab.page.title().startswith("Not to be trusted")
    assert "has not converged" in tab.page.locator("main > #verdict.alarm:first-child").inner_text()
    assert "S/N" not in tab.page.locator("main").inner_text()


def test_one_point_replaces_an_earlier_run_whole(tab, statistics, tmp_path):
    model, point = ptamodes.Model(statistics), tmp_path / "point.json"
    point.write_text(json.dumps(dict(zip(model.parameters, model.bounds.mean(1), strict=True))))
    run("sample", statistics, "--time-limit", 0, "--out", tmp_path)
    shown, _ = opened(tab, tmp_path, statistics, "--at", point)
    assert shown == {"pairs", "snr", "errors"}
    assert not (tmp_path / "draws.csv").exists()
