"""Files as the real h5py, astropy and polars write them."""

import numpy as np
import pandas as pd
import ptamodes
import pytest
from arrays import EVENTS, array

h5py = pytest.importorskip("h5py")
polars = pytest.importorskip("polars")
astropy_table = pytest.importorskip("astropy.table")

POINTS = [(-14.6, 13 / 3), (-13.5, 3.0)]
NUMBERS = {
    "toas": "TOAs in seconds",
    "residuals": "Residuals",
    "toaerrs": "TOA uncertainties",
    "freqs": "Radio frequencies",
    "Mmat": "Design matrix",
    "pos": "Pulsar sky position",
}


def write_hdf5(pulsar, path):
    with h5py.File(path, "w") as file:
        file["Name"] = pulsar.name
        for key, name in NUMBERS.items():
            file.create_dataset(name, data=getattr(pulsar, key), compression="gzip", shuffle=True)
        file["Flags/f"] = pulsar.backend_flags.astype("S")


def test_hdf5_gives_the_likelihood_of_the_same_numbers_in_feather(tmp_path):
    pulsars = array(np.random.default_rng(8))
    noise = {key: value * (1.1 if "old" in key else 1) for p in pulsars for key, value in p.noisedict.items()}
    for pulsar in pulsars:
        write_hdf5(pulsar, tmp_path / f"{pulsar.name}.hdf5")
    got, expected = (
        ptamodes.reduce(inputs, noise=noise).likelihood()(POINTS) for inputs in (tmp_path, pulsars)
    )
    np.testing.assert_allclose(got, expected, atol=1e-6, rtol=0)


@pytest.mark.filterwarnings("ignore::ptamodes.InputWarning")
def test_nanogravs_hdf5_gives_the_likelihood_of_what_h5py_reads(shared):
    folder, pulsars = shared / "data/nanograv-15yr-hdf5", []
    for path in sorted(folder.glob("*.hdf5")):
        with h5py.File(path) as file:
            numbers = {key: file[name][()] for key, name in NUMBERS.items()}
            pulsars.append(ptamodes.Pulsar(path.stem, **numbers, backend_flags=file["Flags/f"][()]))
            # The names order the columns, and ln L's constant follows their rounding.
            pulsars[-1].fitpars = list(file["Fit parameters"].asstr()[()])
    flags = {"noise": shared / "data/noise/15yr_wn_dict.json", "null": "none", "lmax": "all"}
    got, expected = (ptamodes.reduce(inputs, **flags).likelihood()(POINTS) for inputs in (folder, pulsars))
    print(f"ln L differs by {abs(got - expected).max():.1e}")
    np.testing.assert_allclose(got, expected, atol=1e-6, rtol=0)


def test_hdf5_that_is_cut_or_claims_to_be_huge_is_refused(tmp_path):
    path = tmp_path / "p.hdf5"
    write_hdf5(array(np.random.default_rng(8), count=1)[0], path)
    (tmp_path / "cut.hdf5").write_bytes(path.read_bytes()[:-100])
    with pytest.raises(ptamodes.Error, match="cut.hdf5.*cut off"):
        ptamodes.span_s(tmp_path / "cut.hdf5")
    with h5py.File(path, "a") as file:
        del file["TOAs in seconds"]
        file.create_dataset("TOAs in seconds", (10**11,), "f8", chunks=(10**6,), compression="gzip")
    with pytest.raises(ptamodes.Error, match="p.hdf5.*limit"):
        ptamodes.span_s(path)


def ecsv(events, path):
    from astropy import units
    from astropy.time import Time

    table = astropy_table.QTable({key: events[key].to_list() for key in ("pulsar", "ra_deg", "dec_deg")})
    table["time"] = Time(events["mjd"], format="mjd", scale="tdb").tai
    table["residual"] = (events["residual_s"].to_numpy() * units.s).to("us")
    table["error"] = (events["error_s"].to_numpy() * units.s).to("ns")
    table.write(path, format="ascii.ecsv")


def parquet(events, path):
    frame = polars.DataFrame({key: events[key].to_list() for key in events})
    frame.with_columns(polars.col("pulsar").cast(polars.Categorical)).write_parquet(path)


@pytest.mark.parametrize("write", [ecsv, parquet])
def test_table_gives_the_results_of_its_csv(write, tmp_path):
    events = pd.read_csv(EVENTS)
    places = events.query("type == 'join'")[["pulsar", "ra_deg", "dec_deg"]]
    events = events.query("type == 'toa'")[["pulsar", "mjd", "residual_s", "error_s"]].merge(places)
    write(events, tmp_path / "table")
    got, expected = ptamodes.replay(tmp_path / "table"), ptamodes.replay(events)
    assert np.isfinite(expected["mode_1_s"]).sum() > 40
    for column in ("toas", "mode_1_s", "mode_1_error_s", "timing_leak_days"):
        np.testing.assert_allclose(got[column], expected[column], rtol=1e-8)


@pytest.mark.parametrize("layout", ["spare", "spare_gzip", "spare_implicit", "growing", "user_block"])
def test_hdf5_gives_the_same_statistics_in_any_layout(tmp_path, layout):
    pulsar = array(np.random.default_rng(8), count=1)[0]
    write_hdf5(pulsar, tmp_path / "plain.h5")
    rows, columns = pulsar.Mmat.shape
    settings = {"chunks": (16, 2), "maxshape": (None if layout == "growing" else 2 * rows, columns + 5)}
    if layout == "spare_gzip":
        settings |= {"compression": "gzip", "fletcher32": True}
    if layout == "spare_implicit":
        settings["dcpl"] = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        settings["dcpl"].set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    block = 512 if layout == "user_block" else None
    with (
        h5py.File(tmp_path / "plain.h5") as plain,
        h5py.File(tmp_path / "other.h5", "w", libver="latest", userblock_size=block) as file,
    ):
        for name in set(plain) - {"Design matrix"}:
            plain.copy(name, file)
        file.create_dataset("Design matrix", data=pulsar.Mmat, **settings)
    plain, other = (
        ptamodes.statistics(tmp_path / name, noise=pulsar.noisedict) for name in ("plain.h5", "other.h5")
    )
    np.testing.assert_array_equal(other.information, plain.information)


@pytest.mark.parametrize("chunks", [None, True])
def test_hdf5_dataset_that_was_never_written_is_refused(tmp_path, chunks):
    pulsar = array(np.random.default_rng(8), count=1)[0]
    write_hdf5(pulsar, tmp_path / "p.h5")
    with h5py.File(tmp_path / "p.h5", "a") as file:
        del file["Residuals"]
        file.create_dataset("Residuals", pulsar.toas.shape, "f8", chunks=chunks)
    with pytest.raises(ptamodes.Error, match="`Residuals` was made, but never written"):
        ptamodes.replay(tmp_path / "p.h5")


def test_parquet_page_that_fails_its_checksum_is_refused(tmp_path):
    path, table = tmp_path / "t.parquet", pd.read_csv(EVENTS)
    table.to_parquet(path, write_page_checksum=True, compression=None, use_dictionary=False)
    damaged = bytearray(path.read_bytes())
    damaged[damaged.find(table["residual_s"].dropna().iloc[5].tobytes())] ^= 1
    path.write_bytes(damaged)
    with pytest.raises(ptamodes.Error, match="damaged.*checksum"):
        ptamodes.replay(path)
