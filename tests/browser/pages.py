"""Running the command, and reading its pages."""

import csv
import subprocess
import sys
from pathlib import Path

EVENTS = Path(__file__).parents[2] / "fixtures/array.csv"
PTAMODES = [sys.executable, "-m", "ptamodes"]
HOSTILE = "<script>window.ran=1</script><img src=x onerror=window.ran=1>"


def run(*args, stdin=None):
    line = [*PTAMODES, *map(str, args)]
    outcome = subprocess.run(line, input=stdin, capture_output=True, text=True, check=False)
    assert outcome.returncode == 0, outcome.stderr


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
