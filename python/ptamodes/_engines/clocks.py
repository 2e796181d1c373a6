"""tempo2's clock files: which ones lead from an observatory to a time standard, and over what dates."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .job import Refusal

# tempo2 loads every clock file, at a second for each ten megabytes.
LARGE_BYTES = 1 << 20


@dataclass(frozen=True)
class Link:
    """One file, which leads from one clock to another."""

    path: Path
    start: str
    end: str

    @classmethod
    def read(cls, path: Path) -> Link:
        with path.open(errors="replace") as lines:
            words = next(lines, "").lstrip("#").upper().split()
        return cls(path, *[*words, "", ""][:2])

    def dates(self) -> tuple[float, float]:
        lines = self.path.read_text(errors="replace").splitlines()
        first, last = (next(filter(None, map(_date, order)), np.nan) for order in (lines, reversed(lines)))
        return first, last


def _date(line: str) -> float | None:
    try:
        return float(line.split()[0]) + 1e-300
    except (ValueError, IndexError):
        return None


def links(runtime: Path, own: str | None) -> list[Link]:
    """A release's `own` files, and those of the engine that differ from them in name and in clocks."""
    ours = [Link.read(path) for path in sorted(Path(own).glob("*.clk"))] if own else []
    names, pairs = {link.path.name for link in ours}, {(link.start, link.end) for link in ours}
    theirs = (Link.read(path) for path in sorted((runtime / "clock").glob("*.clk")))
    return ours + [
        link for link in theirs if link.path.name not in names and (link.start, link.end) not in pairs
    ]


def site_clocks(runtime: Path) -> dict[str, str]:
    """The clock of each name, code and alias of an observatory, all in capitals."""
    clocks = {}
    for path in sorted((runtime / "observatory").glob("*.dat")):
        for words in map(str.split, path.read_text(errors="replace").upper().splitlines()):
            if len(words) >= 5 and not words[0].startswith("#"):
                has_clock = len(words) > 5 and not words[5].startswith("#")
                clocks[words[3]] = clocks[words[4]] = words[5] if has_clock else f"UTC({words[4]})"
    aliases = runtime / "observatory/aliases"
    lines = aliases.read_text(errors="replace").upper().splitlines() if aliases.exists() else []
    for words in map(str.split, lines):
        if words and words[0] in clocks:
            clocks.update(dict.fromkeys(words[1:], clocks[words[0]]))
    return clocks


def needed(all_links: list[Link], starts: Iterable[str]) -> list[Link]:
    """Less the large files that no way from these clocks leads through."""
    reached = set(starts)
    while more := {link.end for link in all_links if link.start in reached} - reached:
        reached |= more
    return [link for link in all_links if link.start in reached or link.path.stat().st_size < LARGE_BYTES]


def _route(all_links: list[Link], start: str, end: str) -> list[Link] | None:
    """The shortest way. A file serves in either direction."""
    routes: dict[str, list[Link]] = {start: []}
    for clock in (queue := [start]):
        for link in all_links:
            other = {link.start: link.end, link.end: link.start}.get(clock)
            if other and other not in routes:
                routes[other] = [*routes[clock], link]
                queue.append(other)
    return routes.get(end)


def shortfall(all_links: list[Link], site: str, clocks: tuple[str, str], days: NDArray[Any]) -> str | None:
    """A warning of the TOAs at `site` that no files take from the first of `clocks` to the second."""
    route = _route(all_links, *clocks)
    if route is None:
        lacking = clocks[0] if any(clocks[1] in (link.start, link.end) for link in all_links) else clocks[1]
        raise Refusal(
            f"no clock file has {lacking}, so the TOAs of {site} cannot be put in {clocks[1]}",
            "give the folder that holds that .clk file with --clock-files",
        )
    dates = {link: link.dates() for link in all_links}
    known: dict[tuple[Link, ...], bool] = {}

    def is_covered(day: float) -> bool:
        current = tuple(link for link, (first, last) in dates.items() if first <= day <= last)
        if current not in known:
            known[current] = _route(list(current), *clocks) is not None
        return known[current]

    outside = [day for day in days.tolist() if not is_covered(day)]
    if not outside:
        return None
    link = next(link for link in route if not dates[link][0] <= outside[-1] <= dates[link][1])
    return (
        f"{len(outside)} TOAs of {site}, from MJD {min(outside):.0f} to {max(outside):.0f}, are past the end "
        f"of the clock file {link.path.name} (MJD {dates[link][0]:.0f} to {dates[link][1]:.0f}), "
        "and lack its correction: give a longer one with --clock-files"
    )
