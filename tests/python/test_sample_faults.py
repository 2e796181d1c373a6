"""Statistics and points that are wrong, odd or foreign."""

import io
import json
import zipfile
from dataclasses import replace

import numpy as np
import ptamodes
import pytest
from arrays import array, command

pytestmark = pytest.mark.filterwarnings("ignore::ptamodes.InputWarning")


@pytest.fixture(scope="module")
def statistics():
    return ptamodes.statistics(array(np.random.default_rng(1), 5), components=3)


def saved(path, statistics, **changes):
    names = ("pulsars", "positions", "start_mjd", "span_s", "information", "projection")
    arrays = {"format_version": 1} | {name: np.array(getattr(statistics, name)) for name in names}
    arrays |= {name: change(arrays[name]) if callable(change) else change for name, change in changes.items()}
    np.savez_compressed(path, **{name: value for name, value in arrays.items() if value is not None})
    return path


def put(place, value):
    def change(values):
        values[place] = value
        return values

    return change


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"information": put((2, 1, 4), np.nan)}, "`information` of P02 is NaN at [1, 4]"),
        ({"projection": put((3, 5), np.inf)}, "`projection` of P03 is inf at [5]"),
        (
            {"information": lambda s: s[:, :4]},
            "`information` has the shape [5, 4, 6], where [5, 6, 6] is needed",
        ),
        ({"projection": lambda z: z[:4]}, "`projection` has the shape [4, 6], where [5, any] is needed"),
        ({"projection": lambda z: z[:, :5]}, "not a sine and a cosine"),
        ({"positions": lambda p: p[:, :2]}, "`positions` has the shape [5, 2]"),
        ({"positions": put(1, np.nan)}, "`positions` of P01 is [NaN, NaN, NaN]"),
        ({"information": put((0, 0, 1), 1e16)}, "`information` of P00 is not symmetric"),
        ({"information": lambda s: -s}, "`information` of P00 is not positive"),
        ({"information": put(4, 0)}, "`projection` of P04 is far larger than its `information` allows"),
        ({"span_s": 3652.5}, "span_s is 3652.5, which is not the span of an array"),
        ({"span_s": np.nan}, "span_s is NaN"),
        ({"start_mjd": 2455000.5}, "start_mjd is 2455000.5"),
        ({"span_s": None}, "it has no `span_s`"),
        ({"format_version": 3}, "format_version is 3"),
        ({"pulsars": lambda names: names.astype(object)}, "`pulsars` holds pickled objects"),
        (
            {"pulsars": ["B1855+09", "a", "b", "c", "PSR J1857+0943"]},
            "one pulsar is given twice: as B1855+09",
        ),
    ],
)
def test_bad_statistics_are_refused_by_name(statistics, tmp_path, changes, words):
    with pytest.raises(ptamodes.Error) as refusal:
        ptamodes.Model(saved(tmp_path / "bad.npz", statistics, **changes))
    assert words in str(refusal.value) and "bad.npz" in str(refusal.value) and refusal.value.help


def test_damaged_and_boastful_archives_are_refused(statistics, tmp_path):
    whole, path = saved(tmp_path / "whole.npz", statistics).read_bytes(), tmp_path / "bad.npz"
    header, boast = io.BytesIO(), io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**13,)})
    with zipfile.ZipFile(boast, "w") as archive:
        archive.writestr("format_version.npy", header.getvalue())
    middle = len(whole) // 2
    for content in (b"", whole[:middle], whole[:middle] + bytes(8) + whole[middle + 8 :], boast.getvalue()):
        path.write_bytes(content)
        with pytest.raises(ptamodes.Error, match="not an archive of statistics, or it is damaged"):
            ptamodes.statistics(path)


def test_what_other_programs_write_reads_the_same(statistics, tmp_path):
    top = np.linalg.eigvalsh(statistics.information)[:, -1]
    changes = {
        "pulsars": lambda names: names.astype("S")[::-1],
        "positions": lambda p: p[::-1],
        "information": lambda s: np.asfortranarray((s - 5e-14 * top[:, None, None] * np.eye(6))[::-1]),
        "projection": lambda z: z.astype(">f8")[::-1],
        "span_s": lambda span: span[None],
        "format_version": np.int32(1),
    }
    ours, theirs = (
        ptamodes.Model(statistics),
        ptamodes.Model(saved(tmp_path / "theirs.npz", statistics, **changes)),
    )
    x = ours.prior_transform(np.full(len(ours.parameters), 0.6))
    assert theirs.parameters == ours.parameters
    assert theirs(x) == pytest.approx(ours(x), abs=1e-8)


def part(statistics, places):
    chosen = {
        name: getattr(statistics, name)[places]
        for name in ("pulsars", "positions", "information", "projection")
    }
    return replace(statistics, **chosen)


def test_parts_that_do_not_fit_together_are_refused(statistics, tmp_path):
    first, second = saved(tmp_path / "a.npz", part(statistics, slice(2))), part(statistics, slice(2, 5))
    fewer = {"information": lambda s: s[:, :4, :4], "projection": lambda z: z[:, :4]}
    for changes, words in [
        ({"span_s": 3.3e8}, "b.npz: span_s is 330000000, but .* in .*a.npz"),
        (fewer, "components is 2, but 3 in .*a.npz"),
    ]:
        with pytest.raises(ptamodes.Error, match=words):
            ptamodes.statistics([first, saved(tmp_path / "b.npz", second, **changes)])
    with pytest.raises(ptamodes.Error, match="given twice"):
        ptamodes.statistics([first, first])
    with pytest.raises(ptamodes.Error, match="--noise cannot apply"):
        ptamodes.statistics(first, noise={"P00_efac": 2.0})
    with pytest.raises(ptamodes.Error, match="1 of the 1 pulsars"):
        ptamodes.Model(first, exclude="P00")


@pytest.mark.parametrize("errors", [{}, {"clock": "wide", "ephemeris": "wide"}])
def test_two_pulsars_give_a_posterior_and_no_joint_statistic(statistics, errors):
    posterior = ptamodes.sample(part(statistics, slice(2)), ess=100, **errors)
    found = posterior.summary["optimal_statistic"]
    assert posterior.converged and set(found["joint_snr"].values()) == {None}
    assert (found["snr"] is None) == bool(errors) == any("no S/N" in line for line in posterior.warnings)
    assert any("no background is detected" in line for line in posterior.warnings)


def test_a_pulsar_with_no_information_changes_nothing(statistics):
    blank = replace(
        statistics,
        information=put(4, 0)(statistics.information.copy()),
        projection=put(4, 0)(statistics.projection.copy()),
    )
    with_it, without = (
        ptamodes.Model(blank, lmax="all"),
        ptamodes.Model(part(statistics, slice(4)), lmax="all"),
    )
    x = with_it.prior_transform(np.full(len(with_it.parameters), 0.6))
    ours, theirs = with_it.at(x), without.at(x[:-2])
    assert ours.summary["log_likelihood"] == pytest.approx(theirs.summary["log_likelihood"], abs=1e-9)
    for name in ("snr", "p_value", "joint_snr"):
        assert ours.summary["optimal_statistic"][name] == pytest.approx(
            theirs.summary["optimal_statistic"][name]
        )
    assert "no information in P04" in ours.warnings[0]
    assert np.isnan(ours.pairs["correlation"]).tolist() == [name == "P04" for name in ours.pairs["pulsar_b"]]
    gamma = ptamodes.sample(blank, ess=300).summary["parameters"]["P04_red_noise_gamma"]
    np.testing.assert_allclose([gamma["q05"], gamma["q50"], gamma["q95"]], [0.35, 3.5, 6.65], atol=0.5)


def test_a_bad_point_is_refused_with_its_key_and_line(statistics, tmp_path):
    model, path = ptamodes.Model(statistics), tmp_path / "point.json"
    good = dict(zip(model.parameters, model.bounds.mean(1), strict=True))

    def said(point, *flags):
        path.write_text(json.dumps(point, indent=1))
        return command("sample", saved(tmp_path / "s.npz", statistics), "--at", path, *flags).stderr

    assert "point.json:1: the point lacks P02_red_noise_gamma" in said(
        {k: v for k, v in good.items() if k != "P02_red_noise_gamma"}
    )
    assert "point.json:3: gw_gamma is 40, which is out of range" in said(good | {"gw_gamma": 40})
    assert "but the model holds it at 4.33" in said(good, "--gamma", "13/3")
    assert "warning: the model has no use for these values of the point: gw_gama" in said(
        good | {"gw_gama": 1}
    )
    for point, words in [
        (good | {"gw_gamma": np.nan}, "gw_gamma is .*NaN"),
        (np.zeros(3), "are 16 parameters"),
        ({}, "lacks gw_log10_A"),
    ]:
        with pytest.raises(ptamodes.Error, match=words):
            model(point)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"spectrum": "free", "gamma": 4}, "a free spectrum has no γ"),
        ({"frequencies": 4}, "but the statistics hold 3"),
        ({"lmax": 1}, "--lmax is 1"),
        ({"clock": "planets"}, "choose free, wide or none"),
        ({"prior": {"gw_log10_a": (-16, -14)}}, "no such parameter"),
        ({"prior": {"gw_gamma": (5, 2)}}, "rising range"),
        ({"prior": {"gw_log10_A": (1e-16, 1e-14)}}, "keep it from -25 to -10"),
        ({"prior": {"gw_gamma": (2, 5)}, "gamma": 4}, "two priors"),
        ({"correlation": "uncorrelated", "bayes_factor": True}, "leave out --correlation"),
        ({"chains": 1}, "R̂ compares them"),
    ],
)
def test_settings_that_cannot_be_meant_are_refused(statistics, options, words):
    with pytest.raises(ptamodes.Error, match=words):
        ptamodes.sample(statistics, **options)


def test_pulsar_with_a_few_days_of_data_is_harmless(tmp_path):
    rng = np.random.default_rng(2)
    pulsars, toas = array(rng, 5), 86400 * (57000 + np.linspace(0, 3, 40))
    design = np.vander(np.linspace(-1, 1, 40), 16)
    brief = ptamodes.Pulsar(
        "P99", toas, rng.normal(0, 1e-6, 40), np.full(40, 1e-6), Mmat=design, pos=[0, 0, 1]
    )
    ptamodes.statistics([*pulsars, brief], components=3).save(tmp_path / "s.npz")
    statistics = ptamodes.statistics(tmp_path / "s.npz")
    assert statistics.pulsars[-1] == "P99"
    assert not statistics.information[-1].any()


def test_model_that_cannot_hold_the_data_names_its_flag(tmp_path):
    def warnings(*flags, **signals):
        recipe = [word for key, value in signals.items() for word in (f"--{key}-log10-a", value)]
        command("simulate", "--out", tmp_path, "--count", 8, "--cadence-days", 40, *recipe)
        flags = ["--components", 12, "--clock", "none", "--ephemeris", "none", "--ess", 30, *flags]
        command("sample", tmp_path / "events.csv", *flags, "--fit-noise", "never", "--out", tmp_path / "out")
        return " ".join(json.loads((tmp_path / "out/summary.json").read_text())["warnings"])

    assert "raise --frequencies" in warnings("--frequencies", 3, gwb=-13)
    low = ["--prior", "red_noise_log10_A=-20,-13", "--prior", "gw_log10_A=-18,-14"]
    assert "--prior red_noise_log10_A" in warnings(*low, red=-12)
    quiet = warnings("--frequencies", 8, gwb=-14.5, red=-14)
    assert "detectable" not in quiet
    assert "red noise is pressed" not in quiet
