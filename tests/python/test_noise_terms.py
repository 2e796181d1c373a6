"""Each term of the releases' noise models, and the inferred timing model, against dense NumPy."""

import json
from dataclasses import replace

import dense_noise as dense
import numpy as np
import ptamodes
import pytest
from arrays import YEAR, observed_together

# The residuals are white, whatever the model says.
pytestmark = pytest.mark.filterwarnings("ignore:χ² rejects")
NAME, PAIRS, SPAN_S = "J1909-3744", 5, 11 * YEAR
BACKENDS = ("CASPSR_40CM", "UWL_CASPSR_40CM", "PDFB_20CM", "UWL_sbA")
WHITE = {f"{backend}_efac": 1 + place / 10 for place, backend in enumerate(BACKENDS)}
WHITE |= {f"{backend}_log10_tnequad": -7.0 for backend in BACKENDS}


@pytest.fixture(scope="module")
def pulsar():
    rng = np.random.default_rng(21)
    made = observed_together(rng, count=1, epochs=120)[0]
    # The backends come one after another, so each has a span of its own.
    backends = np.repeat(BACKENDS, 120)
    return replace(made, name=NAME, backend_flags=backends, pos=np.array([0.237, -0.754, -0.612]) / 0.999665)


@pytest.fixture(scope="module")
def per_electron(pulsar):
    coordinates, time = pytest.importorskip("astropy.coordinates"), pytest.importorskip("astropy.time")
    times = time.Time(pulsar.toas / 86400, format="mjd", scale="tdb")
    sun, earth = (coordinates.get_body_barycentric(body, times, "builtin") for body in ("sun", "earth"))
    position = pulsar.pos / np.linalg.norm(pulsar.pos)
    return dense.wind((sun - earth).xyz.to_value("m").T / 299_792_458, position, pulsar.freqs)


def ours(inputs, values, **keywords):
    noise = {f"{NAME}_{key}": value for key, value in values.items()}
    got = ptamodes.pulsar_statistics(inputs, SPAN_S, noise=noise, frequencies=PAIRS, **keywords)
    return got.information, got.projection


def theirs(pulsar, noise):
    return dense.statistics([pulsar], [noise], PAIRS, SPAN_S)


def law(stem, log10_a=-13.3, gamma=2.2):
    return {f"{stem}_log10_A": log10_a, f"{stem}_gamma": gamma}


def dip(stem, **more):
    values = {"log10_Amp": -5.5, "log10_tau": 2.1, "t0": 57000, **more}
    return {f"{stem}_{key}": value for key, value in values.items()}


ECORRS = ("40CM", "20CM", "10CM", "20CM_uwl", "all_dr2", "all_uwl", "CASPSR_40CM", "group_UWL_sbA")
PROCESSES = ("red_noise", "hf_noise", "dm_gp", "chrom_gp", "band_noise_low", "band_noise_mid_mid")
PPTA = {
    **{label: {f"basis_ecorr_{label}_log10_ecorr": -6.2} for label in ECORRS},
    "ECORRs that overlap": {f"basis_ecorr_{label}_log10_ecorr": -6.5 for label in ECORRS},
    **{stem: law(stem) for stem in (*PROCESSES, "band_noise_high_high", "group_noise_CASPSR_40CM")},
    "gp_sw": law("gp_sw", -5.5, -0.5),
    "n_earth": {"n_earth": 6.0},
    "dips": dip("dmexp_1", idx=2.5) | dip("dmexp_2", idx=-1, t0=57600),
    "dm1yr": {"dm1yr_log10_Amp": -6, "dm1yr_phase": 1.1},
    "dmgauss": {"dmgauss_log10_Amp": -6, "dmgauss_epoch": 57000, "dmgauss_log10_sigma": 2.2},
}


@pytest.mark.parametrize("term", PPTA)
def test_pptas_term_gives_the_dense_statistics(pulsar, per_electron, term):
    values = WHITE | PPTA[term]
    expected, bare = (theirs(pulsar, dense.ppta(pulsar, own, per_electron, True)) for own in (values, WHITE))
    assert abs(expected[1] - bare[1]).max() > 0.01 * abs(expected[1]).max()
    # The Sun's place comes from a short series.
    tolerance = 1e-3 if term in ("gp_sw", "n_earth") else 1e-7
    dense.assert_same(ours(pulsar, values, conventions="ppta", dm_units="enterprise"), expected, tolerance)


def test_eptas_folder_gives_the_dense_statistics(pulsar, tmp_path):
    values = WHITE | law("rn") | law("dm_gp", -11.6) | law("cn_4.0_gp") | dip("expd-1.0_56990_57030")
    counts = {"rn": 45, "dm_gp": 12, "cn_4.0_gp": 70}
    (tmp_path / f"{NAME}_noise.json").write_text(json.dumps({f"{NAME}_{key}": values[key] for key in values}))
    for file, count in zip(("red", "dm", "chrom"), counts.values(), strict=True):
        (tmp_path / f"{file}_dict.json").write_text(json.dumps({NAME: count}))
    got = ptamodes.pulsar_statistics(pulsar, SPAN_S, noise=tmp_path, frequencies=PAIRS, dm_units="temponest")
    dense.assert_same((got.information, got.projection), theirs(pulsar, dense.epta(pulsar, values, counts)))


def test_meerkats_spellings_give_the_dense_statistics(pulsar):
    pulsar = replace(pulsar, backend_flags=np.full(len(pulsar.toas), "KAT_MKBF"))
    white = {"KAT_MKBF_efac": 1.1, "KAT_MKBF_log10_tnequad": -7, "KAT_MKBF_log10_ecorr": -6.8}
    bump = {"log10_Amp": -6, "t0": 57000 * 86400, "sigma": 90 * 86400, "sign_param": -0.3, "idx": 3}
    values = white | law("chromcidx_gp") | {f"chrom_bump_{key}": value for key, value in bump.items()}
    ratio, hertz = 1400 / pulsar.freqs, dense.harmonics(120, np.ptp(pulsar.toas))
    scattering = dense.waves(pulsar.toas, hertz, -13.3, 2.2) * ratio[:, None] ** 4
    root = np.hstack([scattering, 10**-6.8 * dense.epochs(pulsar.toas, ratio > 0)])
    delays = -1e-6 * np.exp(-(((pulsar.toas / 86400 - 57000) / 90) ** 2) / 2) * ratio**3
    noise = dense.Noise(dense.white(pulsar, values), root, delays)
    dense.assert_same(ours(pulsar, values), theirs(pulsar, noise))


def test_keys_can_state_a_process_in_full(pulsar):
    stem, more = "band_noise_700_1500", {"components": 20, "first_component": 3, "span_s": 4e8}
    group, spacing = "system_noise_PDFB_20CM+UWL_sbA", {"logf": 1, "components": 9, "fmax_hz": 2e-7}
    values = WHITE | law(stem) | law(group)
    values |= {f"{stem}_{key}": value for key, value in more.items()}
    values |= {f"{group}_{key}": value for key, value in spacing.items()}
    band = dense.waves(pulsar.toas, dense.harmonics(20, 4e8), -13.3, 2.2)[:, np.arange(40) % 20 >= 2]
    late = np.isin(pulsar.backend_flags, BACKENDS[2:])
    system = dense.waves(pulsar.toas, np.geomspace(1 / np.ptp(pulsar.toas[late]), 2e-7, 9), -13.3, 2.2)
    root = np.hstack([band * (pulsar.freqs < 1500)[:, None], system * late[:, None]])
    noise = dense.Noise(dense.white(pulsar, values), root, 0)
    dense.assert_same(ours(pulsar, values), theirs(pulsar, noise))


def test_assumed_count_and_half_a_term_are_told(pulsar, caplog):
    with caplog.at_level("INFO", "ptamodes"), pytest.warns(ptamodes.InputWarning, match="dmexp_1"):
        ours(pulsar, WHITE | law("hf_noise") | {"dmexp_1_log10_Amp": -6})
    assert "30 pairs of sines and cosines are assumed" in caplog.text and "hf_noise" in caplog.text


def test_data_sets_keep_their_own_timing_models_and_noise(pulsar, per_electron, tmp_path):
    """Both use the same backends' names, with other values."""
    halves, sets = [], []
    values = [WHITE | law("dm_gp") | PPTA["20CM"], WHITE | law("dm_gp", -11.5) | {"UWL_sbA_efac": 2.5}]
    for place, conventions in enumerate(("ppta", "epta")):
        rows = np.arange(len(pulsar.toas)) // 4 % 2 == place
        columns = ("toas", "residuals", "toaerrs", "Mmat", "freqs", "backend_flags")
        halves.append(replace(pulsar, **{key: getattr(pulsar, key)[rows] for key in columns}))
        paths = [tmp_path / f"{conventions}.{ending}" for ending in ("feather", "json")]
        ptamodes.write_feather(halves[-1], paths[0])
        noise = values[place] | ({"dm_gp_components": 17} if place else {})
        paths[1].write_text(json.dumps({f"{NAME}_{key}": value for key, value in noise.items()}))
        own = {"conventions": conventions, "dm_units": ("enterprise", "temponest")[place]}
        sets.append({"name": conventions, "inputs": paths[0], "noise": paths[1], **own})
    with pytest.warns(ptamodes.InputWarning, match="count twice if they hold the same observations"):
        got = ptamodes.statistics(datasets=sets, components=PAIRS, span_s=SPAN_S)
    noises = [dense.ppta(halves[0], values[0], 0, False), dense.epta(halves[1], values[1], {"dm_gp": 17})]
    dense.assert_same(
        (got.information[0], got.projection[0]), dense.statistics(halves, noises, PAIRS, SPAN_S)
    )


def test_inferred_model_has_the_columns_that_it_is_said_to(pulsar):
    rng = np.random.default_rng(22)
    bare = replace(pulsar, Mmat=None, freqs=pulsar.freqs * rng.uniform(0.9, 1.1, len(pulsar.toas)))
    years, nu = (bare.toas - bare.toas.mean()) / YEAR, bare.freqs / 1e3
    starts = [bare.toas[0]]
    for time in bare.toas:
        starts += [time] if time - starts[-1] >= 200 * 86400 else []
    windows = np.searchsorted(starts, bare.toas, side="right") - 1
    waves = [wave(2 * np.pi * years * harmonic) for harmonic in (1, 2) for wave in (np.sin, np.cos)]
    columns = [
        *(years**power * size for power in range(3) for size in (1, nu**-2)),
        *waves,
        *(years * wave for wave in waves[:2]),
        *(bare.backend_flags == backend for backend in BACKENDS),
        *(np.log(nu) ** power for power in (1, 2, 3)),
        *((windows == window) / nu**2 for window in range(len(starts))),
    ]
    noise = dense.Noise(dense.white(bare, WHITE), np.empty((len(years), 0)), 0)
    with pytest.warns(ptamodes.InputWarning, match="timing model is inferred"):
        got = ours(bare, WHITE, timing_model="inferred", dmx_days=200)
    dense.assert_same(got, theirs(replace(bare, Mmat=np.column_stack(columns)), noise))
    with pytest.warns(ptamodes.InputWarning, match="may then be far out.*inferred.*--dmx-days"):
        got = ours(bare, WHITE)
    dense.assert_same(got, theirs(replace(bare, Mmat=np.vander(years, 3)), noise))
    with pytest.raises(ptamodes.Error, match="no design matrix"):
        ours(bare, WHITE, timing_model="given")
