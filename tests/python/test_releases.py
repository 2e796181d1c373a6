"""Releases as they are downloaded, against what tempo2, enterprise and NumPy make of them."""

import csv
import json
from types import SimpleNamespace

import dense_noise as dense
import numpy as np
import par_tim
import ptamodes
import pytest
from arrays import command, power_law

pytestmark = pytest.mark.filterwarnings("ignore::ptamodes.InputWarning")
STANDARD = ("--clock", "none", "--ephemeris", "none")
REFERENCES = {"EPTA": "epta-dr2new", "PPTA": "ppta-dr3"}


@pytest.fixture(scope="module")
def sets(shared, tempo2):
    data = shared / "data"
    epta, ppta = data / "epta-dr2-release", data / "ppta-dr3-release"
    return {
        "NANOGrav": {"inputs": [data / "nanograv-15yr"], "noise": [data / "noise/15yr_wn_dict.json"]},
        "EPTA": {
            "inputs": [epta / "DR2new"],
            "noise": [epta / "noisefiles/DR2new"],
            "clock_files": epta / "clockfiles",
        },
        "PPTA": {
            "inputs": [ppta / "all"],
            "noise": [data / "ppta-dr3-noise"],
            "clock_files": ppta / "clockfiles",
            "ephem": "DE440",
        },
    }


def flags(own, keys=("noise", "clock_files", "ephem")):
    words = [[f"--{key.replace('_', '-')}", *np.atleast_1d(own[key])] for key in keys if key in own]
    return [*own["inputs"], *(word for flag in words for word in flag)]


def figures(*args, cwd=None):
    outcome = command(*args, "--json", cwd=cwd)
    assert outcome.returncode == 0, outcome.stderr
    return json.loads(outcome.stdout)


def summary(*args, out, cwd=None):
    outcome = command("sample", *args, "--out", out, cwd=cwd)
    assert outcome.returncode == 0, outcome.stderr
    return json.loads((out / "summary.json").read_text())


def background(statistics, place, log10_a=-14.6):
    phi = power_law(log10_a, 13 / 3, len(statistics.frequencies_hz), statistics.span_s)
    return dense.log_likelihood(statistics.information[place], statistics.projection[place], phi)


@pytest.fixture(scope="module")
def made(sets, tmp_path_factory):
    """The archive of each release's statistics, and what the command said of it."""
    paths = {name: tmp_path_factory.mktemp(name) / "statistics.npz" for name in REFERENCES}
    return {
        name: (path, figures("statistics", *flags(sets[name]), "--out", path)) for name, path in paths.items()
    }


@pytest.mark.parametrize("name", REFERENCES)
def test_release_gives_what_tempo2_and_enterprise_do(shared, made, name):
    path, said = made[name]
    with (shared / f"reference/{REFERENCES[name]}.csv").open() as file:
        expected = {row["pulsar"]: row for row in csv.DictReader(file)}
    assert [row["pulsar"] for row in said["residuals"]] == list(expected)
    for row in said["residuals"]:
        row = row | {"chi2": row["chi_squared"]}
        for key, tolerance in {
            "toas": 0,
            "backends": 0,
            "timing_parameters": 0,
            "wrms_us": 1e-4,
            "chi2": 0.01,
        }.items():
            assert row[key] == pytest.approx(float(expected[row["pulsar"]][key]), rel=tolerance, abs=0), (
                row,
                key,
            )
    ours, theirs = map(
        ptamodes.Statistics.load, (path, shared / f"reference/{REFERENCES[name]}-statistics.npz")
    )
    assert ours.pulsars == theirs.pulsars
    gaps = [background(ours, place) - background(theirs, place) for place in range(len(expected))]
    np.testing.assert_allclose(gaps, 0, atol=0.3)
    keys = said["noise_keys"]
    assert not keys["unused"] and not keys["backend_without_toas"]
    assert set(keys["without_pulsar"]) <= {"nmodel"} and set(keys["pulsar_without_toas"]) <= {"J0437-4715"}
    assert not any("χ²" in warning for warning in said["warnings"])


@pytest.mark.parametrize(
    ("name", "model", "expected"),
    [
        # The reference's q05 is −14.76, but its own statistics give −14.79 by quadrature, uncorrelated.
        ("EPTA", ["--frequencies", 9], {"q50": -14.63, "q95": -14.49}),
        (
            "PPTA",
            ["--frequencies", 28, "--correlation", "uncorrelated"],
            {"q05": -14.80, "q50": -14.71, "q95": -14.61},
        ),
    ],
)
def test_release_gives_its_amplitude(made, name, model, expected, tmp_path):
    found = summary(made[name][0], *model, *STANDARD, "--gamma", "13/3", out=tmp_path)
    assert {key: found["parameters"]["gw_log10_A"][key] for key in expected} == pytest.approx(
        expected, abs=0.03
    )


def test_epta_gives_its_bayes_factor(made, tmp_path):
    found = summary(
        made["EPTA"][0], "--frequencies", 9, *STANDARD, "--lmax", "all", "--bayes-factor", out=tmp_path
    )
    assert found["bayes_factor"]["value"] == pytest.approx(49, rel=1 / 3)


@pytest.fixture(scope="module")
def together(sets):
    return ptamodes.statistics(datasets=[{"name": name, **own} for name, own in sets.items()])


def timed_by(sets, made):
    names = {name: set(np.load(path)["pulsars"].tolist()) for name, (path, _) in made.items()}
    stems = (path.stem.split("-", 1)[1] for path in sets["NANOGrav"]["inputs"][0].glob("*.feather"))
    return names | {"NANOGrav": {stem.replace("B1855+09", "J1857+0943") for stem in stems}}


def test_pulsar_of_one_data_set_has_the_statistics_that_it_has_alone(sets, made, together):
    names = timed_by(sets, made)
    assert len(together.pulsars) == len(set().union(*names.values()))
    for name, own in sets.items():
        lone = names[name] - set().union(*(others for other, others in names.items() if other != name))
        alone = ptamodes.statistics(**own, only=lone, span_s=together.span_s, start_mjd=together.start_mjd)
        assert set(alone.pulsars) == lone and len(lone) > 2
        for place, pulsar in enumerate(alone.pulsars):
            joint = together.pulsars.index(pulsar)
            got = together.information[joint], together.projection[joint]
            dense.assert_same(got, (alone.information[place], alone.projection[place]), 1e-9)


def test_pulsar_of_two_data_sets_has_the_dense_likelihood(sets, made, together, tmp_path):
    names, pulsar = timed_by(sets, made), "J1024-0719"
    assert [name for name in names if pulsar in names[name]] == ["EPTA", "PPTA"]
    parts, values = [], []
    for name in REFERENCES:
        figures(
            "convert",
            *flags(sets[name], ("clock_files", "ephem")),
            "--only",
            pulsar,
            "--out",
            tmp_path / name,
        )
        columns, about = par_tim.read(tmp_path / name / f"{pulsar}.feather")
        parts.append(SimpleNamespace(**columns, pos=np.array(about["pos"])))
        (path,) = sets[name]["noise"][0].glob(f"{pulsar}*.json")
        values.append(
            {key.removeprefix(f"{pulsar}_"): value for key, value in json.loads(path.read_text()).items()}
        )
    counts = {
        stem: json.loads((sets["EPTA"]["noise"][0] / f"{file}_dict.json").read_text()).get(pulsar)
        for stem, file in {"rn": "red", "dm_gp": "dm", "cn_4.0_gp": "chrom"}.items()
    }
    of_ppta = vars(parts[1])
    to_sun_s = np.column_stack(
        [of_ppta[f"sunssb_{axis}"] - of_ppta[f"planetssb_2_{axis}"] for axis in range(3)]
    )
    noises = [
        dense.epta(parts[0], values[0], counts, red_from=30),
        dense.ppta(parts[1], values[1], dense.wind(to_sun_s, parts[1].pos, parts[1].freqs), with_red=False),
    ]
    expected = dense.statistics(parts, noises, 30, together.span_s)
    for log10_a in (-15, -14, -13):
        theirs = dense.log_likelihood(*expected, power_law(log10_a, 13 / 3, 30, together.span_s))
        ours = background(together, together.pulsars.index(pulsar), log10_a)
        print(f"ln L is {ours:.5f}, and NumPy's {theirs:.5f}")
        assert ours == pytest.approx(theirs, abs=1e-3)


@pytest.mark.parametrize("case", ["design_without_spin", "epta_count_files", "mixed_dm_units"])
def test_input_shaped_like_a_release_gives_numpys_likelihood(shared, case, tmp_path):
    folder = shared / "cases/releases" / case
    about = json.loads((folder / "case.json").read_text())
    found, right = summary(*about["args"][1:-2], out=tmp_path, cwd=folder), about["right"]
    assert found["log_likelihood"] == pytest.approx(right["log_likelihood"], abs=right["tolerance"])
    assert found["optimal_statistic"]["snr"] == pytest.approx(right["snr"], abs=right["tolerance"])


def test_tables_with_no_design_matrix_allow_their_published_signal(shared, tmp_path):
    model = ["--gamma", "13/3", "--frequencies", 5, "--ess", 300, *STANDARD]
    amplitude = summary(shared / "data/nanograv-12yr", *model, out=tmp_path)["parameters"]["gw_log10_A"]
    assert amplitude["q05"] < -14.72 < amplitude["q95"]
