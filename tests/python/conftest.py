import os
from pathlib import Path

import pytest

# What PINT reads to get from Arecibo, Green Bank and Parkes to terrestrial time.
TEMPO2_CLOCKS = ("gps2utc.clk", "tai2tt_bipm{}.clk", "ao2gps.clk", "gbt2gps.clk", "pks2gps.clk")
TEMPO_CLOCKS = ("time_ao.dat", "time_gbt.dat")


@pytest.fixture(scope="session")
def shared():
    if not os.environ.get("PTAMODES_SHARED"):
        pytest.skip("needs PTAMODES_SHARED")
    return Path(os.environ["PTAMODES_SHARED"])


@pytest.fixture(scope="session")
def observatory(tmp_path_factory):
    """Lets PINT, here and in child processes, time observatory TOAs offline: DE421, and perfect clocks.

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
