"""reduce on NANOGrav's 15 years, against NumPy, and with ten times the TOAs."""

from pathlib import Path

import numpy as np
import pyarrow as pa
from measure import Bench, ptamodes, python, report, shared_data
from numpy_likelihood import likelihood
from pyarrow import compute, feather

# Ten copies of the largest pulsars would pass the limit on one file's size.
MOST_TOAS = 5000


def nanograv() -> tuple[Path, list[Path]]:
    return shared_data() / "nanograv-15yr", sorted((shared_data() / "noise").glob("*.json"))


def repeated(release: Path, folder: Path, copies: int) -> int:
    """Writes the smaller pulsars with each TOA seen again every minute, and gives the number of TOAs."""
    folder.mkdir()
    toas = 0
    for path in release.glob("*.feather"):
        table = feather.read_table(path)
        if len(table) <= MOST_TOAS:
            place = table.column_names.index("toas")
            later = [
                table.set_column(place, "toas", compute.add(table["toas"], 60.0 * n)) for n in range(copies)
            ]
            feather.write_feather(pa.concat_tables(later), folder / path.name, compression="zstd")
            toas += copies * len(table)
    return toas


def run(bench: Bench) -> None:
    (release, noise), outs = nanograv(), [bench.folder / "ours.npz", bench.folder / "numpy.npz"]
    ours, numpy = bench.race(
        ptamodes("reduce", release, "--noise", *noise, "--out", outs[0]),
        python("numpy_reduce.py", release, outs[1], *noise),
        rounds=3,
    )
    got, expected = (value(-14, 4) - value(-15, 4) for value in map(likelihood, outs))
    np.testing.assert_allclose(got, expected, atol=1e-3)
    report("NANOGrav, 15 years", f"{ours.seconds:.2f} s, {ours.megabytes:.0f} MB")
    report("NumPy", f"{numpy.seconds:.2f} s: we are {numpy.seconds / ours.seconds:.1f}× as fast")

    folders = {copies: bench.folder / f"times-{copies}" for copies in (1, 10)}
    toas = [repeated(release, folder, copies) for copies, folder in folders.items()]
    few, many = bench.race(
        *(ptamodes("reduce", one, "--noise", *noise) for one in folders.values()), rounds=3
    )
    times = f"{few.seconds:.2f} s; {many.seconds:.2f} s: {many.seconds / few.seconds:.1f}× as long"
    report(f"{toas[0]:,} TOAs; {toas[1]:,}", times)
