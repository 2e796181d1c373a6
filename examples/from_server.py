"""The background's amplitude and spectral index by emcee, from each new set of a running server's modes.

Usage: python examples/from_server.py http://127.0.0.1:8750 [HOW_MANY]

The variable PTAMODES_TOKEN holds the server's token, if it needs one.
"""

import itertools
import json
import os
import subprocess
import sys
import tempfile
import urllib.request
from collections.abc import Iterator
from http.client import HTTPResponse
from pathlib import Path

URL, COUNT = sys.argv[1].rstrip("/"), int(sys.argv[2]) if len(sys.argv) > 2 else None
TOKEN = os.environ.get("PTAMODES_TOKEN")


def get(route: str) -> HTTPResponse:
    headers = {"Authorization": f"Bearer {TOKEN}"} if TOKEN else {}
    answer: HTTPResponse = urllib.request.urlopen(urllib.request.Request(f"{URL}/v1/{route}", None, headers))
    return answer


def new_modes() -> Iterator[tuple[int, bytes]]:
    """The newest modes and their position, as the server announces them. Any made meanwhile are skipped."""
    position = 0
    with get("records") as events:
        for record in (json.loads(line[5:]) for line in events if line.startswith(b"data:")):
            if "modes" in record.get("products", []) and record["position"] > position:
                print(*record["warnings"], sep="\n", file=sys.stderr)
                with get("modes.npz") as answer:
                    position, archive = int(answer.headers["Ptamodes-Position"]), answer.read()
                yield position, archive


with tempfile.TemporaryDirectory() as folder:
    modes = Path(folder) / "modes.npz"
    for position, archive in itertools.islice(new_modes(), COUNT):
        modes.write_bytes(archive)
        print("position", position, flush=True)
        subprocess.run([sys.executable, Path(__file__).with_name("run_emcee.py"), modes], check=True)
