"""What each release wrote opens, and what it offered is still there. The server's part is in tests/live."""

import json
import pickle
import re
import shutil

import numpy as np
import pandas as pd
import ptamodes
import pytest
from arrays import command

POINT = (-14.3, 13 / 3)


@pytest.fixture(scope="module", params=["1", "2"])
def released(shared, request):
    return shared / "released" / request.param


@pytest.fixture(scope="module")
def interface(released):
    return json.loads((released / "interface.json").read_text())


def test_every_flag_and_name_is_there(interface):
    for name, flags in interface["flags"].items():
        offered = re.findall(r"^ +(?:-\w, )?(--[\w-]+)", command(name, "--help").stdout, re.MULTILINE)
        assert set(flags) <= set(offered), name
    assert set(interface["python"]) <= set(ptamodes.__all__)
    assert all(callable(getattr(ptamodes, name)) for name in interface["python"])
    for name, members in interface.get("members", {}).items():
        assert set(members) <= set(dir(getattr(ptamodes, name))), name


def pickled(released):
    objects = pickle.loads((released / "objects.pickle").read_bytes())
    return {type(one): one for one in (objects.values() if isinstance(objects, dict) else objects)}


def test_modes_and_pickles_give_the_likelihood_that_they_gave(released, interface):
    expected = pytest.approx(interface["log_likelihood"], abs=1e-8)
    assert ptamodes.load(released / "modes.npz").likelihood()(POINT) == expected
    objects = pickled(released)
    assert objects[ptamodes.Modes].likelihood()(POINT) == expected
    assert objects[ptamodes.Likelihood](POINT) == expected
    if released.name == "1":
        assert ptamodes.reduce(objects[list]).likelihood()(POINT) == expected
        at_gamma = objects[ptamodes.Modes].fixed_gamma(POINT[1])
        assert objects[ptamodes.AmplitudeLikelihood](POINT[0]) == pytest.approx(at_gamma(POINT[0]))


def test_run_gets_a_report_and_comes_out_again(released, tmp_path):
    shutil.copytree(released / "run", tmp_path / "old", copy_function=shutil.copyfile)
    assert command("report", tmp_path / "old", "--out", tmp_path / "report.html").returncode == 0
    assert "<html" in (tmp_path / "report.html").read_text()
    inputs = (released / "array.csv", "--noise", released / "array.noise.json")
    assert command("replay", *inputs, "--out", tmp_path / "new").returncode == 0
    for name in ("epochs.csv", "array.csv"):
        then, now = (pd.read_csv(tmp_path / run / name) for run in ("old", "new"))
        assert list(now)[: then.shape[1]] == list(then)
        # After a step, the watch's fits depend on which cells it has freed. The step is compared below.
        same = [column for column in then if not column.startswith("clock_step")]
        pd.testing.assert_frame_equal(now[same], then[same], rtol=1e-7, atol=1e-15)
    if released.name == "2":
        then, now = (pd.read_csv(tmp_path / run / "steps.csv") for run in ("old", "new"))
        assert list(now)[: then.shape[1]] == list(then)
        same = ["epoch", "kind", "step_s", "error_s", "after_mjd", "before_mjd"]
        pd.testing.assert_frame_equal(now[same], then[same], rtol=1e-7, atol=1e-15)


def test_plan_comes_out_again(released, tmp_path):
    then = json.loads((released / "plan.json").read_text())
    noise = ["--noise", released / "array.noise.json"] if released.name == "2" else []
    assert command("plan", released / "array.csv", *noise, "--out", tmp_path).returncode == 0
    now = json.loads((tmp_path / "plan.json").read_text())
    assert then.keys() <= now.keys() and then["settings"].items() <= now["settings"].items()
    assert now["present"] == pytest.approx(then["present"])


@pytest.mark.filterwarnings("ignore::ptamodes.InputWarning")
def test_statistics_models_and_posteriors_open_whole(shared, tmp_path):
    released = shared / "released/2"
    interface, then = (
        json.loads((released / name).read_text()) for name in ("interface.json", "posterior/summary.json")
    )
    objects = pickled(released)
    for model in [
        objects[ptamodes.Model],
        ptamodes.Model(objects[ptamodes.Statistics], frequencies=5),
        ptamodes.Model(released / "statistics.npz", frequencies=5),
    ]:
        assert model.parameters == interface["model_parameters"]
        assert model(model.bounds.mean(1)) == pytest.approx(interface["model_log_likelihood"], abs=1e-7)
    ptamodes.Posterior.load(released / "posterior").save(tmp_path)
    for path in (released / "posterior").iterdir():
        assert (tmp_path / path.name).read_bytes() == path.read_bytes()
    for posterior in (objects[ptamodes.Posterior], ptamodes.Posterior.load(tmp_path)):
        assert posterior.summary["parameters"].keys() == then["parameters"].keys()
        assert np.median(posterior["gw_gamma"]) == pytest.approx(
            posterior.summary["parameters"]["gw_gamma"]["q50"]
        )
        assert len(posterior.pairs["angle_deg"]) == 66 and "12 pulsars" in repr(posterior)
    outcome = command("check", tmp_path)
    assert (
        outcome.returncode and "did not keep its statistics" in outcome.stderr and "again" in outcome.stderr
    )


def keys(value, start=""):
    inner = value.items() if isinstance(value, dict) else []
    return {start} | {found for key, one in inner for found in keys(one, f"{start}/{key}")}


@pytest.mark.filterwarnings("ignore::ptamodes.InputWarning")
def test_a_new_posterior_has_every_key_and_column_of_an_old_one(shared, tmp_path):
    released = shared / "released/2"
    assert (
        command(
            "sample", released / "statistics.npz", "--frequencies", 5, "--ess", 40, "--out", tmp_path
        ).returncode
        == 0
    )
    then, now = (
        keys(json.loads((at / "summary.json").read_text())) for at in (released / "posterior", tmp_path)
    )
    assert then - now == set()
    for name in ("draws.csv", "pairs.csv", "errors.csv"):
        old, new = (list(pd.read_csv(at / name, nrows=0)) for at in (released / "posterior", tmp_path))
        assert new[: len(old)] == old
