"""Par and tim files whose residuals, by the real tempo2, are known delays."""

import json
import os
import subprocess
from collections.abc import Callable
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path

import numpy as np
from pyarrow import feather

COUNT, SPIN_HZ = 90, 301.234567890123
BASE = {
    "RAJ": "18:30:10.1234",
    "DECJ": "-22:10:20.567",
    "F0": f"{SPIN_HZ} 1",
    "F1": "-8.1e-16 1",
    "PEPOCH": "56500",
    "POSEPOCH": "56500",
    "DMEPOCH": "56500",
    "DM": "21.5",
    "EPHVER": "5",
    "EPHEM": "DE421",
}
# Three bands every 70 days, near the pulsar's transit at Parkes. The sidereal day is 0.99727 days.
DAYS = [f"{55500.25 + 70 * 0.9972696 * (row // 3) + 0.02 * (row % 3):.6f}" for row in range(COUNT)]
WAVE_S = 2e-6 * np.sin(np.arange(COUNT) / 4)


def plain(rows):
    return {"p.tim": ["FORMAT 1", *rows]}


@dataclass
class Pair:
    par: str = ""
    """Lines, split by semicolons, that replace or add to `BASE`. A key alone deletes its line."""
    tim: Callable = plain
    """The lines of each tim file, from the TOAs' own."""
    site: str = "pks"
    delays_s: np.ndarray = field(default_factory=lambda: WAVE_S)
    kept: slice | list = field(default_factory=lambda: slice(None))
    """The TOAs that tempo2 uses."""
    turns: float | np.ndarray = 0
    """Those that the tim file adds to the residuals."""
    errors_us: float | np.ndarray = 0.5

    def par_lines(self):
        own = [line.strip() for line in self.par.split(";") if line.strip()]
        keys = {line.split()[0] for line in own}
        return [f"{key} {rest}" for key, rest in BASE.items() if key not in keys] + [
            line for line in own if " " in line
        ]

    def tim_files(self, moves=None):
        rows = []
        for row, day in enumerate(DAYS):
            move, pulse = (moves or {}).get(f"obs{row}", (0, 0))
            day = Decimal(day) + Decimal(move)
            flags = f"-group {'AB'[row // 3 % 2]} -row {row} -turn {pulse}"
            rows.append(f"obs{row} {(700, 1400, 3100)[row % 3]} {day:.18f} 0.5 {self.site} {flags}")
        return self.tim(rows)

    def write(self, folder, name, moves=None):
        folder.mkdir(parents=True, exist_ok=True)
        # Until the TOAs fit the model, there are no turns to follow.
        lines = [line for line in self.par_lines() if moves or not line.startswith("TRACK")]
        for file, text in {"p.par": [f"PSRJ {name}", *lines], **self.tim_files(moves)}.items():
            (folder / file).write_text("\n".join([*text, ""]).replace("$name", name))


def name(number):
    return f"J{1800 + number}-2210"


def write(pairs, folder, tempo2, clocks):
    """Writes each pair into a folder of its pulsar's name, and gives those folders."""
    folders = [folder / name(number) for number in range(len(pairs))]
    for pair, own in zip(pairs, folders, strict=True):
        pair.write(own, own.name)
        (own / "moves.json").write_text(json.dumps(pair.delays_s.tolist()))
    data = Path(os.environ.get("TEMPO2") or tempo2.parents[1] / "share/tempo2")
    runtime = folder.with_name(f"{folder.name}-runtime")
    (runtime / "clock").mkdir(parents=True)
    for path in data.iterdir():
        if path.name != "clock":
            (runtime / path.name).symlink_to(path)
    wanted = ("utc2tai.clk", "tai2tt_tai.clk", "ut1.dat", "leap.sec")
    for path in [*(data / "clock" / file for file in wanted), *clocks.glob("*.clk")]:
        (runtime / "clock" / path.name).symlink_to(path)
    line = [tempo2, Path(__file__).with_name("ideal_toas.py"), *folders]
    outcome = subprocess.run(line, env=os.environ | {"TEMPO2": str(runtime)}, capture_output=True, text=True)
    assert outcome.returncode == 0, outcome.stdout[-2000:] + outcome.stderr[-2000:]
    for pair, own in zip(pairs, folders, strict=True):
        pair.write(own, own.name, json.loads((own / "moves.json").read_text()))
        (own / "moves.json").unlink()
    return folders


def read(path):
    """A Feather file's columns, with its design matrix as `Mmat`; and its metadata."""
    table = feather.read_table(path)
    columns = {key: table[key].to_numpy() for key in table.column_names}
    design = [columns[f"Mmat_{place}"] for place in range(sum(key.startswith("Mmat_") for key in columns))]
    return columns | {"Mmat": np.column_stack(design)}, json.loads(table.schema.metadata[b"json"])


def centred(values):
    return np.asarray(values) - np.mean(values)
