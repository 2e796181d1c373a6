"""Writes a small file of each form for the fuzzers to start from. Usage: python fuzz/seeds.py FOLDER"""

import gzip
import io
import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import feather, parquet

CSV = "pulsar,mjd,residual_us,error_us\n" + "".join(
    f"J{2 * n:02}00{(-1) ** n * 7 * n:+03}30,55000.{n},0.{n},1\n" for n in range(11)
)
TEXT = [
    CSV,
    "type,pulsar,mjd,residual_s,error_s,source,id,version,weight,ra_deg,dec_deg\n"
    "join,A,55000,,,,,,2,10,20\ntoa,A,55001,1e-6,1e-6,s,1,0,,,\nretract,A,,,,s,,1,,,\nleave,A,55002,,,,,,,,\n",
    "A title\n# note\n\nPSR;JD;Residual (µs);uncertainty(us);RAJ;DECJ\n"
    '"B1855+09";2455000,5;1,5;0,5;18:57:36;+09:43:17\n',
    "psr\ttoa\tresidual_ns\terror_ns\tfreq_mhz\tbackend\n"
    "PSR J1909−3744\t2020-05-31T12:00:00+02:00\t1\t2\t1400\tx\n",
    "# J1909-3744 residuals\n# MJD Frequency(MHz) Residual(us) Uncertainty(us) Flag\n"
    "55000.1 1400 0.1 0.2 L-wide\n",
    "A banner\nStarting general2 plugin\n55000.1 1e-6 0.5\nFinished general2 plugin\n",
    '{"pulsar":"J1909-3744","mjd":5.5e4,"residual_s":0,"error_s":1e-6}\n{"type":"watermark","mjd":"55001"}\n',
    '[{"type":"join","pulsar":"A","mjd":"2016-12-31T23:59:60 UTC","ra_deg":1,"dec_deg":2,"weight":3}]',
]
PULSARS = [
    "pulsar,ra_deg,dec_deg,weight,period_ms\nA,10,20,1,3\n",
    "Name;RAJ;DECJ\nB1855+09;18h57m36,4s;-00:43:17\n",
    "C a comment\nPSRJ J1909-3744\nRAJ 19:09:47.4 1 1D-6\nDECJ -00:44:14.5\nF0 3.393D2\n",
    "PSR B1855+09\nLAMBDA 286.86\nBETA 3.23D1\nECL IERS2003\n",
    "#\nPSRB B1855+09 x\nPSRJ J1857+0943 x\nELONG 286.8 1 x\nELAT 32.3\nP0 0.005\nASSOC GC:M5\n@---\n",
]
NOISE = {
    **{"J1909-3744_x_efac": 1.1, "J1909-3744_x_log10_t2equad": -7, "J1909-3744_x_log10_ecorr": None},
    **{"B1855+09_red_noise_log10_A": -14, "B1855+09_rn_gamma": -3, "B1855+09_red_components": 9},
    **{"A_dm_gp_log10_A": -13, "A_dm_gp_gamma": 2, "A_cn_4.0_gp_gamma": 2, "A_x_log10_tnequad": -7},
}


def saved(write: Any, *args: Any, **options: Any) -> bytes:
    out = io.BytesIO()
    write(*args, out, **options)
    return out.getvalue()


def columnar() -> list[bytes]:
    names = pa.array(["J1909-3744"] * 2).dictionary_encode()
    events = pa.table({"pulsar": names, "mjd": [55000.0, 55001], "residual_s": [0, None], "error_us": [1, 2]})
    columns = {"toas": [4.8e9, 4.9e9], "residuals": [0, 1e-6], "toaerrs": [1e-6] * 2, "Mmat_0": [1.0, 1]}
    pulsar = pa.table(
        columns, metadata={"json": json.dumps({"name": "A", "pos": [1, 0, 0], "noisedict": NOISE})}
    )
    arrow = [
        saved(feather.write_feather, table, compression=how)
        for table in (events, pulsar)
        for how in ("uncompressed", "lz4", "zstd")
    ]
    return [*arrow, *(saved(parquet.write_table, events, compression=how) for how in ("none", "snappy"))]


def modes() -> bytes:
    out = io.BytesIO()
    np.savez(
        out,
        data=np.ones(2),
        noise=np.eye(2),
        response=np.ones((1, 2, 2)),
        correlation=np.eye(1),
        frequencies_hz=np.array([1e-8]),
        span_s=np.array(1e8),
        pulsars=np.array(["A"]),
        format_version=np.array(1),
        degrees_of_freedom=np.array(2.0),
        null=np.array("none"),
        lmax=np.array("all"),
        null_frequencies=np.array(1),
        null_scale_us=np.array(100.0),
    )
    return out.getvalue()


def main(folder: Path) -> None:
    corpora = {
        "text": [*map(str.encode, TEXT), CSV.encode("utf-16"), gzip.compress(CSV.encode(), mtime=0)],
        "columnar": columnar(),
        "pulsars": [text.encode() for text in PULSARS],
        "noise": [json.dumps(NOISE).encode(), columnar()[3]],
        "modes": [modes()],
    }
    for name, seeds in corpora.items():
        (folder / name).mkdir(parents=True, exist_ok=True)
        for number, seed in enumerate(seeds):
            (folder / name / f"seed-{number}").write_bytes(seed)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
