"""The report of `noise` in a browser, against what was put into the data and the files written beside it."""

import json

import numpy as np
import ptamodes
import pytest
from pages import HOSTILE, column, run, table


def dm_us(years):
    return sum(3 * np.sin(np.pi * k * years + k * k) / k**1.3 for k in range(1, 16))


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    """One pulsar is sound. The other has DM noise, an outlier, and a backend with an EFAC of 2.5."""
    folder, rng, count = tmp_path_factory.mktemp("noise"), np.random.default_rng(3), 300
    years, freqs, errors = (
        np.linspace(0, 2, count),
        np.resize([800.0, 1400.0, 2500.0], count),
        np.full(count, 1e-6),
    )
    backends = np.resize(["good", HOSTILE], count)
    for name, faulty in [("J0001+0001", 0), ("J1800+6600", 1)]:
        residuals = errors * rng.normal(size=count) * np.where(faulty * (backends != "good"), 2.5, 1)
        residuals += faulty * (1e-6 * dm_us(years) * (1400 / freqs) ** 2 + 12e-6 * (np.arange(count) == 100))
        pulsar = ptamodes.Pulsar(name, (55000 + 365 * years) * 86400, residuals, errors, pos=[0, faulty, 1])
        pulsar.Mmat, pulsar.freqs, pulsar.backend_flags = np.vander(years, 3), freqs, backends
        ptamodes.write_feather(pulsar, folder / f"{name}.feather")
    return folder


def opened(tab, inputs, folder, *flags):
    flags = [*flags, "--cache-dir", folder / ".cache"]
    run("noise", inputs, "--components", 5, "--ess", 50, "--noise-draws", 0, "--out", folder, *flags)
    tab.open((folder / "report.html").as_uri())
    tab.drawn()
    return tab.page.locator("#summary").inner_text()


@pytest.mark.firefox_too
def test_page_names_the_backend_the_outlier_and_the_process(tab, inputs, tmp_path):
    said = opened(tab, inputs, tmp_path, "--clip-sigma", 5)
    for words in [
        "Every fit has converged. χ² accepts each",
        "call for DM noise in 1.",
        f"J1800+6600 {HOSTILE} (×2.",
        "1 TOA, of which 1 was left out",
    ]:
        assert words in said
    assert "good" not in said and tab.page.locator("#backends tr.suspect").count() == 0
    tab.page.get_by_role("button", name="J1800+6600").click()
    tab.drawn()
    cells = tab.page.locator("#backends tr.suspect td").all_inner_texts()
    noise = json.loads((tmp_path / "noise.json").read_text())
    assert (cells[0], cells[4]) == (HOSTILE, f"{noise[f'J1800+6600_{HOSTILE}_efac']:.2f}")
    assert tab.page.evaluate("window.ran") is None
    (outlier,) = table(tmp_path / "outliers.csv")
    assert tab.page.locator("#outliers td").first.inner_text() == f"{float(outlier['mjd']):.4f}"
    rows = [row for row in table(tmp_path / "parameters.csv") if row["pulsar"] == "J1800+6600"]
    assert [row[2] for row in tab.rows("posteriors")[1:]] == column(rows, "q50")

    header, *rows = tab.rows("processes")
    years, drawn = (
        (np.array([row[0] for row in rows]) - 55000) / 365,
        [row[header.index("dm_gp")] for row in rows],
    )
    injected = dm_us(years)
    assert np.std(drawn - injected + np.polyval(np.polyfit(years, injected, 2), years)) < 0.35
    assert np.std([row[3] for row in tab.rows("residuals")[1:]]) == pytest.approx(1, abs=0.1)


def test_page_concludes_nothing_from_a_run_that_has_not_converged(tab, inputs, tmp_path):
    said = opened(tab, inputs, tmp_path, "--time-limit", "0s")
    assert "Not converged, and not to be used: J0001+0001 and J1800+6600" in said
    assert not any(words in said for words in ["call for", "accepts", "Backends"])
    assert tab.page.locator("#pulsars tr.suspect").count() == 2
