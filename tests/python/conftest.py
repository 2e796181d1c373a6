import importlib.util
import os
import shutil
import sys
from pathlib import Path

import pytest

# What PINT reads to get from Arecibo and Green Bank to terrestrial time.
TEMPO2_CLOCKS = ("tai2tt_bipm{}.clk", "ao2gps.clk", "gbt2gps.clk")
TEMPO_CLOCKS = ("time_ao.dat", "time_gbt.dat")
# Clocks that are wrong, for both programs: what each leads between, and its seconds at MJD 40000 and 70000.
DRIFTING_CLOCKS = {
    "pks2gps.clk": ("UTC(PKS) UTC(GPS)", -3e-4, 3e-4),
    "gps2utc.clk": ("UTC(GPS) UTC", 1e-5, -1e-5),
    "tai2tt_bipm2019.clk": ("TAI TT(BIPM2019)", 32.184, 32.1841),
}


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PTAMODES_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def tempo2():
    """The Python that has libstempo."""
    if not os.environ.get("PTAMODES_PYTHON"):
        pytest.skip("needs PTAMODES_PYTHON")
    return Path(os.environ["PTAMODES_PYTHON"])


@pytest.fixture
def without_tempo2(monkeypatch):
    """A Python that is named is the only one to be asked for tempo2, and this one has none."""
    if importlib.util.find_spec("libstempo"):
        pytest.skip("needs a Python without libstempo")
    monkeypatch.setenv("PTAMODES_PYTHON", sys.executable)


@pytest.fixture(scope="session")
def clocks(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clocks")
    for name, (between, first, last) in DRIFTING_CLOCKS.items():
        (folder / name).write_text(f"# {between}\n40000 {first}\n70000 {last}\n")
    return folder


@pytest.fixture(scope="session")
def shared():
    if not os.environ.get("PTAMODES_SHARED"):
        pytest.skip("needs PTAMODES_SHARED")
    return Path(os.environ["PTAMODES_SHARED"])


@pytest.fixture(scope="session")
def observatory(tmp_path_factory, clocks):
    """Lets PINT, here and in child processes, time observatory TOAs offline: DE421, and made-up clocks.

    Gives enterprise's folder of par and tim files: `mdc_open1` and `ng9`.
    """
    enterprise = pytest.importorskip("enterprise")
    skyfield_data = pytest.importorskip("skyfield_data")
    pytest.importorskip("pint.models")
    from astropy.utils import data, iers
    from pint.observatory import bipm_default, global_clock_corrections
    from pint.solar_system_ephemerides import ephemeris_mirrors

    home = tmp_path_factory.mktemp("observatory")
    (home / "astropy").mkdir()
    (home / "astropy/astropy.cfg").write_text(
        "[utils.data]\nallow_internet = False\n[utils.iers.iers]\nauto_download = False\n"
    )
    for name in TEMPO2_CLOCKS:
        (home / name.format(bipm_default.removeprefix("BIPM"))).write_text(
            "# A B\n40000 {0}\n70000 {0}\n".format(32.184 if name.startswith("tai") else 0)
        )
    for name, site in zip(TEMPO_CLOCKS, "31", strict=True):
        (home / name).write_text("".join(f"{mjd:9.2f}{0:12.3f}{0:12.3f} {site}\n" for mjd in (40000, 70000)))
    shutil.copytree(clocks, home, dirs_exist_ok=True)
    (home / "index.txt").touch()
    with (
        pytest.MonkeyPatch.context() as patch,
        data.conf.set_temp("allow_internet", False),
        iers.conf.set_temp("auto_download", False),
    ):
        for variable in ("XDG_CACHE_HOME", "XDG_CONFIG_HOME", "PINT_CLOCK_OVERRIDE"):
            patch.setenv(variable, str(home))
        index = global_clock_corrections.global_clock_correction_url_base + "index.txt"
        data.import_file_to_cache(index, str(home / "index.txt"))
        kernel = Path(skyfield_data.__file__).parent / "data/de421.bsp"
        data.import_file_to_cache(ephemeris_mirrors[0] + "de421.bsp", str(kernel))
        yield Path(enterprise.__file__).parent / "datafiles"
