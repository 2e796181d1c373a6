"""Sorting and searching a page's tables."""

import pytest
from pages import EVENTS, run, table

pytestmark = pytest.mark.firefox_too


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plan")
    run("plan", EVENTS, "--out", folder)
    return folder


@pytest.fixture
def plan(tab, folder):
    tab.open((folder / "plan.html").as_uri())
    tab.drawn()
    return tab


def names(tab, card="drops"):
    return [row[0] for row in tab.cells(card)]


def test_keyboard_sorts_up_then_down_then_back(plan, folder):
    drops = table(folder / "drops.csv")
    rounded = {row["pulsar"]: float(f"{float(row['condition_number']):.3g}") for row in drops}
    heading = plan.page.locator("#drops th", has_text="Condition number")
    heading.get_by_role("button").focus()
    for key, order in [("Enter", "ascending"), ("Space", "descending")]:
        plan.page.keyboard.press(key)
        assert heading.get_attribute("aria-sort") == order
        assert names(plan) == sorted(rounded, key=rounded.get, reverse=order == "descending")
    plan.page.keyboard.press("Enter")
    assert names(plan) == list(rounded)
    plan.page.locator("#drops").get_by_role("button", name="Pulsar").click()
    assert names(plan) == sorted(rounded)


def test_numbers_sort_by_size_in_every_form_and_an_update_keeps_the_order(plan):
    values = [2e5, None, -3e-7, 1500, 9, -20, 4e-12]
    plan.page.evaluate(
        """values => {
            const { card, show } = tableCard("made", "Made", "");
            window.fill = (rows) => show([["Row", String, "words"], ["Value", number]], rows);
            document.querySelector("main").append(card);
            fill(values);
        }""",
        values,
    )
    for sign in (1, -1):
        plan.page.locator("#made").get_by_role("button", name="Value").click()
        assert names(plan, "made")[-1] == "null"
        assert list(map(float, names(plan, "made")[:-1])) == sorted(filter(None, values))[::sign]
    plan.page.evaluate("fill([1, 3, 2])")
    assert names(plan, "made") == ["3", "2", "1"]


def test_search_keeps_the_rows_that_have_the_text(plan, folder):
    every = [row["pulsar"] for row in table(folder / "drops.csv")]
    search = plan.page.get_by_label("Search The array without each member")
    search.fill("j1")
    assert names(plan) == [name for name in every if name.startswith("J1")] != every
    search.fill("nobody")
    assert "No row has “nobody”" in plan.page.inner_text("#drops")
    search.fill("")
    assert names(plan) == every


def test_names_stay_in_sight_on_a_phone_while_the_numbers_scroll(plan):
    plan.page.set_viewport_size({"width": 360, "height": 700})
    plan.until("[...figures.values()].every((figure) => figure.width < 360) && stale.size === 0")
    assert plan.page.locator("#split .scroll").evaluate("box => (box.scrollLeft = 1e4, box.scrollLeft)") > 20
    frame = plan.page.locator("#split .scroll").bounding_box()
    name, *_, last = (
        cell.bounding_box() for cell in plan.page.locator("#split tbody tr:first-child td").all()
    )
    assert frame["x"] - 1 <= name["x"] and name["x"] + name["width"] <= last["x"]
    assert last["x"] + last["width"] <= frame["x"] + frame["width"] + 1
    assert plan.page.evaluate("document.documentElement.scrollWidth") <= 360
