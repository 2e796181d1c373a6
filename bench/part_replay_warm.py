"""replay against a pandas groupby in this process, which has no start-up to pay, in seconds and in µs."""

import json
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from measure import Bench, ptamodes, report
from pyarrow import compute, csv, parquet

EVENTS, ROUNDS = 2 * 10**6, 7
FORMS = ["plain.csv", "quoted.csv", "events.parquet", "ids.csv"]
UNITS = {"s": 1.0, "us": 1e6}


def write_form(table: pa.Table, path: Path) -> None:
    bare = csv.WriteOptions(quoting_style="none")
    if path.suffix == ".parquet":
        parquet.write_table(table, path)
    elif path.name == "ids.csv":
        rows = np.arange(len(table))
        ids = compute.binary_join_element_wise("toa", pa.array(rows).cast(pa.string()), "-")
        pulsars = table["pulsar"].combine_chunks().dictionary_encode().indices.to_numpy()
        sources = pa.array(["parkes", "meerkat"]).take(pulsars % 2)
        csv.write_csv(table.append_column("id", ids).append_column("source", sources), path, bare)
    else:
        csv.write_csv(table, path, None if path.name == "quoted.csv" else bare)


def in_unit(table: pa.Table, unit: str) -> pa.Table:
    scaled = {
        f"{name}_{unit}": compute.multiply(table[f"{name}_s"], UNITS[unit]) for name in ("residual", "error")
    }
    return pa.table({"pulsar": table["pulsar"], "mjd": table["mjd"], **scaled})


def groupby(path: Path, unit: str) -> pd.DataFrame:
    """Each pulsar's weighted mean in each epoch. It checks nothing, and drops no repeats."""
    events = pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path)
    weight = events[f"error_{unit}"] ** -2.0
    terms = events.assign(
        epoch=np.floor((events.mjd - 50000) / 30).astype(int),
        weight=weight,
        weighted=weight * events[f"residual_{unit}"],
    )
    sums = terms.groupby(["epoch", "pulsar"])[["weight", "weighted"]].sum()
    return sums.assign(mean_s=sums.weighted / sums.weight / UNITS[unit])


def check(means: pd.DataFrame, records: Path) -> None:
    epochs = [record for line in records.open() if (record := json.loads(line))["type"] == "epoch"]
    ours = {
        (epoch["epoch"], name): mean_s
        for epoch in epochs
        for name, mean_s in zip(epoch["names"], epoch["residuals_s"], strict=True)
    }
    assert len(ours) == len(means)
    np.testing.assert_allclose([ours[key] for key in means.index], means.mean_s, rtol=0, atol=1e-15)


def run(bench: Bench) -> None:
    plain, pulsars = bench.simulate("warm", EVENTS, 10)
    table, out = csv.read_csv(plain), bench.folder / "run"
    for name in FORMS:
        for unit in UNITS:
            events = bench.folder / name
            write_form(in_unit(table, unit), events)
            replay = ptamodes("replay", events, "--pulsars", pulsars, "--no-steps", "--out", out)
            ours, theirs = [], []
            for _ in range(ROUNDS):
                ours.append(bench.cost(replay))
                start, start_cpu = time.perf_counter(), time.process_time()
                means = groupby(events, unit)
                theirs.append((time.perf_counter() - start, time.process_time() - start_cpu))
            check(means, out / "records.jsonl")
            (seconds, _, cpu_seconds), (pandas, pandas_cpu) = min(ours), min(theirs)
            times = f"{seconds:.3f} s ({cpu_seconds:.2f} of CPU); pandas {pandas:.3f} s ({pandas_cpu:.2f})"
            report(f"{name}, in {unit}", f"{times}: we are {pandas / seconds:.2f}× as fast")
