"""Real releases as tables, for putting steps in."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from measure import shared_data
from pyarrow import feather

NANOGRAV_SITES = ["*GUPPI=GBT", "*GASP=GBT", "*YUPPI=VLA", "*=Arecibo"]
EPTA_SITES = [f"{site}.*={site}" for site in ["EFF", "JBO", "LEAP", "NRT", "WSRT"]] + ["GM_*=GMRT"]


@dataclass
class Release:
    folder: Path
    noise: list[Path]
    flags: list[str]
    sites: list[str]

    def site_flags(self) -> list[str]:
        return [word for rule in self.sites for word in ("--backend-source", rule)]

    def toas(self, noise_file: Path) -> pd.DataFrame:
        """Every TOA in time order. The noise that the files hold goes to `noise_file`."""
        tables, noise = [], dict[str, float]()
        for path in sorted(self.folder.glob("*.feather")):
            table = feather.read_table(path, ["toas", "residuals", "toaerrs", "freqs", "backend_flags"])
            about = json.loads(table.schema.metadata[b"json"])
            noise |= {key: value for key, value in about.get("noisedict", {}).items() if value is not None}
            x, y, z = about["pos"]
            names = ["mjd", "residual_s", "error_s", "freq_mhz", "backend"]
            place = {"ra_deg": np.degrees(np.arctan2(y, x)) % 360, "dec_deg": np.degrees(np.arcsin(z))}
            tables.append(table.rename_columns(names).to_pandas().assign(pulsar=about["name"], **place))
        noise_file.write_text(json.dumps(noise))
        toas = pd.concat(tables)
        return toas.assign(mjd=toas["mjd"] / 86400).sort_values("mjd", ignore_index=True)


def nanograv() -> Release:
    noise = [shared_data() / f"noise/{name}.json" for name in ("15yr_wn_dict", "optstat_ml_gamma4p33")]
    return Release(shared_data() / "nanograv-15yr", noise, [], NANOGRAV_SITES)


def epta() -> Release:
    return Release(shared_data() / "epta-dr2", [], ["--dm-units", "temponest"], EPTA_SITES)
