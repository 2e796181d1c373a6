"""replay, against pandas and against the csv crate's parsing alone."""

import numpy as np
import pandas as pd
from measure import Bench, program, ptamodes, python, report

EVENTS = 10**7


def run(bench: Bench) -> None:
    events, pulsars = bench.simulate("long", EVENTS, 10)
    short = bench.simulate("short", EVENTS // 10, 1)[0]
    out, table = bench.folder / "run", bench.folder / "pandas.csv"
    ours, pandas, parsing, tenth = bench.race(
        ptamodes("replay", events, "--pulsars", pulsars, "--out", out),
        python("pandas_replay.py", events, pulsars, table),
        [program("baselines"), "csv", events],
        ptamodes("replay", short, "--pulsars", pulsars, "--out", bench.folder / "tenth"),
    )
    expected, got = pd.read_csv(table), pd.read_csv(out / "epochs.csv")
    for name in expected:
        np.testing.assert_allclose(
            got[name], expected[name], atol=1e-5 * expected[name].abs().max(), err_msg=name
        )
    report(
        "10⁷ events of 200 pulsars",
        f"{ours.seconds:.2f} s, {EVENTS / ours.seconds / 1e6:.1f} million a second",
    )
    report("pandas and NumPy", f"{pandas.seconds:.2f} s: we are {pandas.seconds / ours.seconds:.1f}× as fast")
    report(
        "the csv crate, parsing alone",
        f"{parsing.seconds:.2f} s: we take {ours.seconds / parsing.seconds:.2f}× that",
    )
    report("peak memory; at a tenth of the length", f"{ours.megabytes:.0f} MB; {tenth.megabytes:.0f} MB")
