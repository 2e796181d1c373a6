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
    assert {row[1] for row in tab.rows("amplitude")[1:]} <= {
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
    snrs, density = np.array(tab.rows("snr")[1:]).T
    np.testing.assert_allclose(
        [np.trapezoid(density * snrs**power, snrs) for power in range(3)], [1, 0, 1], atol=0.05
    )
    assert [
        f"={HOSTILE}",
        *(summary["parameters"][f"={HOSTILE}_red_noise_gamma"][q] for q in ("q05", "q50", "q95")),
    ] in tab.rows("red-gamma")
    assert "the standard analysis gives" in tab.page.locator("#summary").inner_text()


@pytest.mark.parametrize(
    ("flags", "wanted", "unwanted"),
    [
        (["--spectrum", "free", "--ephemeris", "free"], {"gw-spectrum", "ephemeris-spectrum"}, "amplitude"),
        (["--gamma", "13/3", "--clock", "none", "--ephemeris", "none"], {"amplitude"}, "errors"),
    ],
)
def test_other_models_have_their_pictures_and_an_unfinished_run_its_warning(
    tab, statistics, tmp_path, flags, wanted, unwanted
):
    shown, _ = opened(tab, tmp_path, statistics, "--time-limit", 0, *flags)
    assert wanted <= shown and unwanted not in shown
    assert "has not converged" in tab.page.locator(".notes").inner_text()


def test_one_point_replaces_an_earlier_run_whole(tab, statistics, tmp_path):
    model, point = ptamodes.Model(statistics), tmp_path / "point.json"
    point.write_text(json.dumps(dict(zip(model.parameters, model.bounds.mean(1), strict=True))))
    run("sample", statistics, "--time-limit", 0, "--out", tmp_path)
    shown, _ = opened(tab, tmp_path, statistics, "--at", point)
    assert shown == {"pairs", "snr", "errors"}
    assert not (tmp_path / "draws.csv").exists()
