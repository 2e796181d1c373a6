"""replay on each form of input, against pandas; and its memory and growth with ids and out of order."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from measure import Bench, Command, program, ptamodes, python, report
from pyarrow import csv, parquet

EVENTS, ROUNDS = 10**7, 3
FORMS = ["plain.csv", "quoted.csv", "events.parquet", "events.jsonl", "ids.csv"]


def write_forms(plain: Path, names: list[str]) -> None:
    """The same events, beside `plain`."""
    bare = csv.WriteOptions(quoting_style="none")
    table = csv.read_csv(plain)
    for name in names:
        path = plain.with_name(name)
        if name == "plain.csv":
            path.hardlink_to(plain)
        elif name == "quoted.csv":
            csv.write_csv(table, path)
        elif name == "events.parquet":
            parquet.write_table(table, path)
        elif name == "events.jsonl":
            with plain.open() as rows, path.open("w") as out:
                line = '{{"pulsar":"{}","mjd":{},"residual_s":{},"error_s":{}}}\n'
                next(rows)
                out.writelines(line.format(*row[:-1].split(",")) for row in rows)
        elif name == "ids.csv":
            csv.write_csv(table.append_column("id", pa.array(np.arange(len(table)))), path, bare)
        else:
            csv.write_csv(table.take(np.random.default_rng(0).permutation(len(table))), path, bare)


def run(bench: Bench) -> None:
    (long, pulsars), (short, _) = bench.simulate("long", EVENTS, 10), bench.simulate("short", EVENTS // 10, 1)
    write_forms(long, [*FORMS, "shuffled.csv"])
    write_forms(short, ["plain.csv", "ids.csv", "shuffled.csv"])
    table, epochs = bench.folder / "pandas.csv", set()

    def replay(events: Path) -> Command:
        return ptamodes("replay", events, "--pulsars", pulsars, "--no-steps", "--out", events.parent / "run")

    for name in FORMS:
        events = long.with_name(name)
        ours, pandas = bench.race(
            replay(events), python("pandas_replay.py", events, pulsars, table), rounds=ROUNDS
        )
        expected, got = pd.read_csv(table), pd.read_csv(long.parent / "run/epochs.csv")
        for column in expected:
            scale = expected[column].abs().max()
            np.testing.assert_allclose(got[column], expected[column], atol=1e-5 * scale, err_msg=column)
        epochs.add((long.parent / "run/epochs.csv").read_text())
        times = f"{ours.seconds:.2f} s, {ours.megabytes:.0f} MB; pandas {pandas.seconds:.2f} s"
        report(name, f"{times}: we are {pandas.seconds / ours.seconds:.1f}× as fast")

    for name in ("plain.csv", "ids.csv", "shuffled.csv"):
        many, few = bench.race(replay(long.with_name(name)), replay(short.with_name(name)), rounds=ROUNDS)
        epochs.add((long.parent / "run/epochs.csv").read_text())
        memory = f"{many.megabytes:.0f} MB, and {few.megabytes:.0f} MB at a tenth"
        report(
            f"{name}, against a tenth",
            f"{many.seconds:.2f} s: {many.seconds / few.seconds:.1f}× as long; {memory}",
        )
    assert len(epochs) == 1, "the forms give different epochs"

    ours, parsing = bench.race(replay(long), [program("baselines"), "csv", long], rounds=ROUNDS)
    report(
        "the csv crate, parsing alone",
        f"{parsing.seconds:.2f} s: we take {ours.seconds / parsing.seconds:.2f}× that",
    )
