"""Writes a small file of each form for the fuzzers to start from. Usage: python fuzz/seeds.py FOLDER"""

import gzip
import io
import json
import sys
import zipfile
from pathlib import Path
from typing import Any

import h5py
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
    "".join(f'"{n}" "A" 5.5e4 1.{n}e-07 "1.5"\n' if n else "id psr mjd res_s err_s\n" for n in range(6)),
    "".join(f'{{"id":"{n}","psr":"A","x":true,"mjd":55000.{n},"res_s":0,"err_s":1e-6}}\n' for n in range(4)),
    "# %ECSV 1.0\n# ---\n# datatype:\n# - {name: mjd}\n# - {name: res, unit: us}\n# - {name: err, unit: ns}\n"
    "mjd res err\n55000.5 1.5 200\n",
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


def hdf5(**options: Any) -> bytes:
    out = io.BytesIO()
    with h5py.File(out, "w", libver=options.pop("libver", None)) as file:
        file["Name"], file["Pulsar sky position"], file["Flags/f"] = "A", [0.0, 1, 0], [b"L", b"S"]
        file.create_dataset("TOAs in seconds", data=[4.8e9, 4.9e9], **options).attrs["units"] = "s"
        file["Residuals"], file["TOA uncertainties"] = [0, 1e-6], [1e-6, 1e-6]
        file["Design matrix"] = np.ones((2, 1))
    return out.getvalue()


def statistics() -> list[bytes]:
    """An archive, and its members as the target takes them apart."""
    out = io.BytesIO()
    np.savez_compressed(
        out,
        format_version=1,
        pulsars=["A", "B"],
        positions=np.eye(3)[:2],
        start_mjd=55000.0,
        span_s=1e8,
        information=np.array([1e12 * np.eye(2)] * 2),
        projection=np.ones((2, 2)),
        warnings=["a"],
    )
    archive = zipfile.ZipFile(out)
    members = {name: archive.read(name) for name in archive.namelist()}
    apart = (f"{name}\n".encode() + len(one).to_bytes(2, "little") + one for name, one in members.items())
    return [out.getvalue(), b"".join(apart)]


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
        "hdf5": [hdf5(), hdf5(compression="gzip", shuffle=True), hdf5(libver="latest", chunks=(1,))],
        "statistics": statistics(),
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
