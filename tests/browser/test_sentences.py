"""What the report says, against the CSV files beside it and the terminal."""

import json
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from pages import EVENTS, column, run, table

pytestmark = pytest.mark.firefox_too

HAVE_VALUES = "[...figures.values()].flatMap((f) => f.charts).map((c) => c.data[1].some(Number.isFinite))"


def shared(path):
    if not os.environ.get("PTAMODES_SHARED"):
        pytest.skip("needs PTAMODES_SHARED")
    return Path(os.environ["PTAMODES_SHARED"]) / path


@pytest.fixture(scope="module", params=["simulated", "epta"])
def folder(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    if request.param == "epta":
        inputs = [shared("data/epta-dr2"), "--dm-units", "temponest"]
    else:
        run("simulate", "--out", folder / "events.csv", "--count", 18, "--leaving", 0.3, "--years", 6)
        inputs = [folder / "events.csv"]
    (folder / "terminal.json").write_text(
        run("replay", *inputs, "--out", folder / "run", "--report", "--json")
    )
    return folder / "run"


def said(tab, folder):
    tab.open((folder / "report.html").as_uri())
    tab.drawn()
    return plain(tab.page.inner_text("#summary"))


def plain(text):
    return text.replace("\N{MINUS SIGN}", "-").replace("\N{NO-BREAK SPACE}", " ")


def percent(share):
    return f"{100 * float(share):.1f} %"


def day(mjd):
    return f"MJD {round(float(mjd), 2):.10g} ("


def ranked(folder):
    founding = next(row for row in table(folder / "epochs.csv") if row["array_condition_number"])
    changes = [
        row for row in table(folder / "array.csv") if float(row["mjd"]) >= float(founding["start_mjd"]) + 30
    ]
    return sorted(changes, key=lambda row: -abs(float(row["signal_retained_effect"])))


def test_sentences_on_the_array_and_its_epochs_hold_the_files_figures(tab, folder):
    text, epochs = said(tab, folder), table(folder / "epochs.csv")
    last, usable = epochs[-1], [row for row in epochs if row["status"] == "ok"]
    pulsars = {row["pulsar"] for row in table(folder / "array.csv")}
    answered = [row for row in epochs if row["mode_1_s"]]
    worst = max(answered, key=lambda row: float(row["max_coupling"]))
    middle = {
        name: np.median(column(usable, name)) for name in ("pulsars", "effective_pulsars", "signal_retained")
    }
    for words in [
        f"From {day(epochs[0]['start_mjd'])}",
        f"to {day(float(last['start_mjd']) + 30)}",
        f"{len(pulsars)} pulsars gave {sum(column(epochs, 'toas')):,.0f} TOAs",
        f"ends with {last['members']} members",
        f"leaves {percent(last['array_signal_retained'])} of its power",
        f"Of {len(epochs)} epochs of 30 days, {len(usable)} are usable",
        f"they see {middle['pulsars']:g} pulsars",
        f"which weigh as {middle['effective_pulsars']:.1f} equal ones",
        f"keep {percent(middle['signal_retained'])} of",
        f"worst in the epoch from {day(worst['start_mjd'])}",
        f"{float(worst['max_coupling']):.3f}, of {worst['max_coupling_pair'].replace(' ', ' with ')}",
    ]:
        assert words in text
    for lead, name in [
        ("condition number", "array_condition_number"),
        ("quadrupole is", "array_max_coupling"),
    ]:
        figure = re.search(rf"{lead} ([\d,.]*\d)", text)[1]
        assert float(figure.replace(",", "")) == float(f"{float(last[name]):.3g}")
    terminal = json.loads((folder.parent / "terminal.json").read_text())["worst_coupling"]
    assert terminal["start_mjd"] == float(worst["start_mjd"])
    assert tab.page.evaluate("figures.get('drift').charts[1].scales.y.max") > terminal["value"]


def test_page_and_terminal_rank_the_changes_by_their_own_effects(tab, folder):
    text, changes = said(tab, folder), ranked(folder)
    causes = [f"{row['pulsar']} {'joined' if row['change'] == 'join' else 'left'}" for row in changes]
    first, cells = changes[0], tab.cells("changes")
    assert f"mattered most came when {causes[0]} at {day(first['mjd'])}" in text
    before, after = (percent(first[name]) for name in ("signal_retained_before", "signal_retained"))
    assert f"by {100 * float(first['signal_retained_effect']):+.1f} points, from {before} to {after}." in text
    assert [row[0] for row in cells] == causes
    effects = [float(plain(row[4])) for row in cells]
    assert effects == [round(100 * effect, 1) for effect in column(changes, "signal_retained_effect")]
    terminal = json.loads((folder.parent / "terminal.json").read_text())["largest_changes"]
    assert [(one["pulsar"], one["signal_retained_effect"]) for one in terminal] == [
        (row["pulsar"], float(row["signal_retained_effect"])) for row in changes[:3]
    ]
    if "epta" in folder.parent.name:
        points = dict(zip(causes, effects, strict=True))
        assert (causes[0], effects[0]) == ("J0030+0451 joined", 7.9)
        assert (points["J1909-3744 joined"], points["J1751-2857 left"]) == (2.6, 0)

    tab.page.locator("#changes select").select_option("condition_number")
    ratios = np.divide(*(column(changes, name) for name in ("condition_number", "condition_number_before")))
    assert tab.cells("changes")[0][0] == causes[np.abs(np.log(ratios)).argmax()]


def test_weights_are_credited_with_what_the_changes_leave_over(tab, folder):
    text, epochs, shifts = said(tab, folder), table(folder / "epochs.csv"), {}
    changes = table(folder / "array.csv")
    for before, epoch in zip(epochs, epochs[1:], strict=False):
        if before["array_signal_retained"]:
            start = float(epoch["start_mjd"])
            own = column(
                [row for row in changes if 0 <= float(row["mjd"]) - start < 30], "signal_retained_effect"
            )
            shifts[start] = (
                float(epoch["array_signal_retained"]) - float(before["array_signal_retained"]) - sum(own)
            )
    start = min(shifts, key=shifts.get)
    assert f"fell most, by {-100 * shifts[start]:.1f} points, in the epoch from {day(start)}" in text
    largest = sorted((shift for shift in shifts.values() if abs(shift) >= 0.02), key=abs, reverse=True)[:10]
    assert [float(plain(row[3])) for row in tab.cells("weights")] == [round(100 * one, 1) for one in largest]


def test_whole_array_is_that_of_the_chosen_epoch(tab, folder):
    said(tab, folder)
    epochs = table(folder / "epochs.csv")
    tab.page.get_by_label("K of").select_option("array")
    for place in (len(epochs) // 3, len(epochs) - 12):
        tab.page.locator("#slider").fill(str(place))
        k = np.array([row[1:] for row in tab.rows("matrix")[1:]])
        eigenvalues = [row[1] for row in tab.rows("eigenvalues")[1:]]
        np.testing.assert_allclose(eigenvalues, np.linalg.eigvalsh(k)[::-1], atol=1e-5)
        lost = np.trace(k[4:, :4] @ np.linalg.solve(k[:4, :4], k[:4, 4:])) / np.trace(k[4:, 4:])
        expected = [
            epochs[place][f"array_{name}"] for name in ("condition_number", "max_coupling", "signal_retained")
        ]
        got = [eigenvalues[0] / eigenvalues[-1], np.abs(k[:4, 4:]).max(), 1 - lost]
        np.testing.assert_allclose(got, np.array(expected, float), rtol=1e-4)
        assert f"The {epochs[place]['members']} members at its end" in tab.page.inner_text("#reading")
        shares, primes = np.array([row[3:] for row in tab.rows("sky")[1:]]).T
        np.testing.assert_allclose([4 * np.pi * shares @ primes**2, shares @ primes], [1, 0], atol=2e-3)


@pytest.mark.parametrize("release", [1, 2])
def test_run_without_effects_ranks_nothing_and_says_why(tab, tmp_path, release):
    shutil.copytree(shared(f"released/{release}/run"), tmp_path / "run", copy_function=shutil.copyfile)
    run("report", tmp_path / "run", "--out", tmp_path / "report.html")
    assert "mattered most" not in said(tab, tmp_path)
    assert "Replay its inputs again" in tab.page.inner_text("#changes")
    assert {"drift", "matrix", "modes"} <= set(tab.drawn_figures())
    tab.page.get_by_label("K of").select_option("array")
    tab.drawn()
    assert "Replay its inputs again" in tab.page.inner_text("#matrix")


@pytest.mark.parametrize("count", [1, 3])
def test_too_few_pulsars_give_reasons_and_no_bare_axes(tab, tmp_path, count):
    only = ["--only", ",".join(sorted({row["pulsar"] for row in table(EVENTS) if row["pulsar"]})[:count])]
    run("replay", EVENTS, *only, "--out", tmp_path / "run", "--report")
    run("plan", EVENTS, *only, "--out", tmp_path / "plan")
    assert "too few to separate the 9 harmonics" in said(tab, tmp_path / "run")
    assert f"at most {count}" in tab.page.inner_text("#drift")
    assert all(tab.page.evaluate(HAVE_VALUES))
    tab.open((tmp_path / "plan/plan.html").as_uri())
    tab.drawn()
    assert "No epoch is usable" in tab.page.inner_text("#trade")
    assert all(tab.page.evaluate(HAVE_VALUES))
    tab.home = tmp_path.as_uri()


def test_leave_that_makes_k_singular_heads_the_table_and_the_sentence_allows_for_it(tab, tmp_path):
    staying = sorted(
        {row["pulsar"] for row in table(EVENTS) if row["type"] == "toa" and row["mjd"] > "56400"}
    )
    leaves = "".join(f"leave,{name},{56400 + place}\n" for place, name in enumerate(staying[8:]))
    (tmp_path / "leaves.csv").write_text(f"type,pulsar,mjd\n{leaves}")
    run("replay", EVENTS, tmp_path / "leaves.csv", "--out", tmp_path / "run", "--report")
    assert "Of the changes that leave K regular before and after, the one" in said(tab, tmp_path / "run")
    rows = table(tmp_path / "run/array.csv")
    (fatal,) = (row for row in rows if row["condition_number_before"] and not row["condition_number"])
    first = tab.cells("changes")[0]
    assert (first[0], first[3]) == (f"{fatal['pulsar']} left", "8") and first[-1].endswith("singular")
