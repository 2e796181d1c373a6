"""Bodies from pyarrow and h5py that are small until they are unpacked, on a server with little memory."""

import http.client
import io
import json
import resource
import subprocess
import sys

import numpy as np
import pytest

pa = pytest.importorskip("pyarrow")
pq = pytest.importorskip("pyarrow.parquet")


def parquet(backend, **options):
    rows, file = len(backend), io.BytesIO()
    columns = {"pulsar": ["J1909-3744"] * rows, "mjd": 55000.0 + np.arange(rows), "backend": backend}
    table = pa.table({**columns, "residual_s": np.zeros(rows), "error_s": np.full(rows, 1e-7)})
    pq.write_table(table, file, store_schema=False, write_statistics=False, compression="zstd", **options)
    return file.getvalue()


def shared_text():
    backend = pa.DictionaryArray.from_arrays([0] * 1024, ["x" + " " * 2_000_000])
    return parquet(backend, dictionary_pagesize_limit=1 << 26)


def long_list():
    return parquet(pa.array([np.zeros(20_000_000, np.int8)]))


def constant_hdf5():
    file = io.BytesIO()
    with pytest.importorskip("h5py").File(file, "w") as pulsar:
        pulsar["Name"] = "J1909-3744"
        for name in ("TOAs in seconds", "Residuals", "TOA uncertainties"):
            pulsar.create_dataset(name, data=np.ones(3_000_000), compression="gzip")
    return file.getvalue()


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on memory")
@pytest.mark.parametrize("body", [shared_text, long_list, constant_hdf5])
def test_body_is_refused_by_its_unpacked_size(body, tmp_path):
    line = [
        sys.executable,
        "-m",
        "ptamodes",
        "serve",
        "--store",
        tmp_path / "a.db",
        "--listen",
        "127.0.0.1:0",
    ]
    with subprocess.Popen(line, stderr=subprocess.PIPE, text=True) as server:
        try:
            link = http.client.HTTPConnection(server.stderr.readline().split("//")[1].strip())
            with open(f"/proc/{server.pid}/statm") as usage:
                cap = int(usage.read().split()[0]) * resource.getpagesize() + 900_000_000
            resource.prlimit(server.pid, resource.RLIMIT_AS, (cap, cap))
            link.request("POST", "/v1/events", body())
            answer = link.getresponse()
            assert answer.status == 400
            assert "limit of 16 MiB" in json.load(answer)["error"]
        finally:
            server.kill()
