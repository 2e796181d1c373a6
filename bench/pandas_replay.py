"""The baseline for replay. Usage: python bench/pandas_replay.py EVENTS PULSARS.csv EPOCHS.csv

It gives each epoch's modes, fit and main metrics. It checks nothing and follows no roster.
"""

import sys

import numpy as np
import pandas as pd
from harmonics import harmonics

if sys.argv[1].endswith(".parquet"):
    events = pd.read_parquet(sys.argv[1], read_dictionary=["pulsar"])
elif sys.argv[1].endswith(".jsonl"):
    events = pd.read_json(sys.argv[1], lines=True, engine="pyarrow").astype({"pulsar": "category"})
else:
    events = pd.read_csv(sys.argv[1], dtype={"pulsar": "category"})
if "id" in events:
    events = events.drop_duplicates("id")
names = events.pulsar.cat.categories
ra, dec = np.radians(
    pd.read_csv(sys.argv[2], index_col="pulsar").loc[names, ["ra_deg", "dec_deg"]].to_numpy().T
)
sky = harmonics(np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)]))

epoch = np.floor((events.mjd.to_numpy() - 50000) / 30).astype(int)
cell = (epoch - epoch.min()) * len(names) + events.pulsar.cat.codes.to_numpy()
weight, cells = events.error_s.to_numpy() ** -2.0, (np.ptp(epoch) + 1) * len(names)
w, wr, wt = (
    np.bincount(cell, terms, cells).reshape(-1, len(names))
    for terms in (weight, weight * events.residual_s.to_numpy(), weight * events.mjd.to_numpy())
)

total, safe = w.sum(axis=1, keepdims=True), np.where(w > 0, w, 1)
s = np.sqrt(4 * np.pi * w / total)
q, r = np.linalg.qr(s[:, :, None] * sky)
signs = np.sign(np.diagonal(r, axis1=1, axis2=2))
q, r = q * signs[:, None, :], r * signs[:, :, None]
primed = np.einsum("epk,ep->ek", q, s * wr / safe)
fit, k = np.linalg.solve(r, primed[..., None])[..., 0], r.transpose(0, 2, 1) @ r
offsets = s * (wt / safe - wt.sum(axis=1, keepdims=True) / total)
table = {
    "epoch": np.arange(len(w)) + epoch.min(),
    "condition_number": np.linalg.cond(r) ** 2,
    "max_coupling": abs(k[:, :4, 4:]).max(axis=(1, 2)),
    "signal_retained": (r[:, 4:, 4:] ** 2).sum(axis=(1, 2)) / np.trace(k[:, 4:, 4:], axis1=1, axis2=2),
    "timing_leak_days": np.linalg.norm(
        np.einsum("epk,ep,pn->ekn", q[..., 4:], offsets, sky[:, :4]), 2, (1, 2)
    ),
    "mode_1_error_s": np.sqrt(4 * np.pi / total[:, 0]),
    "clock_s": fit[:, 0] / np.sqrt(4 * np.pi),
    **{f"mode_{number}_s": primed[:, 3 + number] for number in range(1, 6)},
}
pd.DataFrame(table).to_csv(sys.argv[3], index=False)
