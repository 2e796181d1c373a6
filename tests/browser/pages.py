"""Running the command, and reading its pages."""

import base64
import csv
import re
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

EVENTS = Path(__file__).parents[2] / "fixtures/array.csv"
PTAMODES = [sys.executable, "-m", "ptamodes"]
HOSTILE = "<script>window.ran=1</script><img src=x onerror=window.ran=1>"
SVG = "{http://www.w3.org/2000/svg}"
SHAPES = {"svg", "title", "defs", "clipPath", "rect", "g", "path", "text"}
OFF_THE_PAPER = """text => {
    const svg = new DOMParser().parseFromString(text, "image/svg+xml").documentElement;
    document.body.append(svg);
    const paper = svg.getBoundingClientRect();
    const isOff = ({ left, right, top, bottom }) =>
        Math.max(paper.left - left, right - paper.right, paper.top - top, bottom - paper.bottom) > 2;
    const off = [...svg.querySelectorAll("text[fill]")].filter((node) => isOff(node.getBoundingClientRect()));
    svg.remove();
    return off.map((node) => node.textContent);
}"""


def run(*args, stdin=None):
    line = [*PTAMODES, *map(str, args)]
    outcome = subprocess.run(line, input=stdin, capture_output=True, text=True, check=False)
    assert outcome.returncode == 0, outcome.stderr
    return outcome.stdout


def table(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def column(rows, name):
    return [float(row[name]) if row[name] else None for row in rows]


class Tab:
    def __init__(self, page):
        self.page, self.errors, self.requests, self.home = page, [], [], "nowhere"
        page.on("console", lambda line: line.type == "error" and self.errors.append(line.text))
        page.on("pageerror", lambda error: self.errors.append(str(error)))
        page.on("request", lambda request: self.requests.append(request.url))

    def open(self, url):
        self.home = url
        self.page.goto(url)

    def until(self, condition):
        self.page.wait_for_function(f"() => {condition}")

    def drawn(self):
        self.until("figures.size > 0 && stale.size === 0 && document.querySelector('canvas')")

    def rows(self, figure):
        return self.page.evaluate("id => figures.get(id).rows()", figure)

    def plotted(self, figure, panel):
        """The columns that one of a figure's charts was drawn from."""
        return self.page.evaluate("([id, at]) => figures.get(id).charts[at].data", [figure, panel])

    def picture(self, figure):
        return self.page.locator(f"#{figure} canvas").first.evaluate("canvas => canvas.toDataURL()")

    def type_span(self, *ends):
        for field, mjd in zip(self.page.locator(".toolbar input[type=number]").all(), ends, strict=True):
            field.select_text()
            field.press_sequentially(str(mjd))
            field.press("Tab")
        self.drawn()

    def cells(self, card):
        """The texts of a table's rows, as they now stand."""
        rows = self.page.locator(f"#{card} tbody tr")
        return rows.evaluate_all("rows => rows.map((row) => [...row.cells].map((cell) => cell.textContent))")

    def drawn_figures(self):
        return self.page.evaluate(
            "[...figures.keys()].filter((id) => figures.get(id).host.querySelector('canvas'))"
        )

    def saved(self, figure, form):
        """The bytes that a figure's button saves."""
        title = self.page.locator(f"[id='{figure}'] h3").text_content()
        button = self.page.get_by_role("button", name=f"Save {title} as {form}", exact=True)
        if self.page.context.browser.browser_type.name == "firefox":
            # Playwright is not told of Firefox's downloads.
            self.page.evaluate(
                "() => { window.saving = new Promise((keep) => (download = (_, file) => keep(file))) }"
            )
            button.click()
            return base64.b64decode(
                self.page.evaluate("async () => (await (await saving).bytes()).toBase64()")
            )
        with self.page.expect_download() as saving:
            button.click()
        # Chromium drops downloads past ten in a second.
        self.page.wait_for_timeout(110)
        assert saving.value.suggested_filename == f"{figure}.{form.lower()}"
        return saving.value.path().read_bytes()

    def drawing(self, figure):
        """A figure's SVG, checked to be fit for a journal's column."""
        text = self.saved(figure, "SVG").decode()
        root = ElementTree.fromstring(text)
        assert root.get("width") == "3.4in" and not re.search(r'="[^"]*(NaN|Infinity|undefined)', text)
        assert {node.tag.removeprefix(SVG) for node in root.iter()} <= SHAPES
        assert root.find(f"{SVG}rect").get("fill") == "#ffffff"
        points = 3.4 * 72 / float(root.get("viewBox").split()[2])
        letters = [node for node in root.iter(f"{SVG}text") if node.get("fill")]
        assert min(float(node.get("font-size")) for node in letters) * points >= 8
        assert {node.get("fill") for node in letters} <= {"#000000", *["#ffffff"] * (figure == "matrix")}
        assert self.page.evaluate(OFF_THE_PAPER, text) == [], figure
        return root


def lettering(drawing):
    return [node.text for node in drawing.iter(f"{SVG}text") if node.get("fill")]
