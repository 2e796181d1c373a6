"""What release 1 wrote opens, and what it offered is still there. The server's part is in tests/live."""

import json
import pickle
import re
import shutil

import pandas as pd
import ptamodes
import pytest
from arrays import command

POINT = (-14.3, 13 / 3)


@pytest.fixture(scope="module")
def released(shared):
    return shared / "released/1"


@pytest.fixture(scope="module")
def interface(released):
    return json.loads((released / "interface.json").read_text())


def test_every_flag_and_name_is_there(interface):
    for name, flags in interface["flags"].items():
        offered = re.findall(r"^ +(?:-\w, )?(--[\w-]+)", command(name, "--help").stdout, re.MULTILINE)
        assert set(flags) <= set(offered), name
    assert set(interface["python"]) <= set(ptamodes.__all__)
    assert all(callable(getattr(ptamodes, name)) for name in interface["python"])


def test_modes_and_pickles_give_the_likelihood_that_they_gave(released, interface):
    expected = pytest.approx(interface["log_likelihood"], abs=1e-8)
    assert ptamodes.load(released / "modes.npz").likelihood()(POINT) == expected
    objects = pickle.loads((released / "objects.pickle").read_bytes())
    assert objects["modes"].likelihood()(POINT) == expected
    assert objects["likelihood"](POINT) == expected
    assert ptamodes.reduce(objects["statistics"]).likelihood()(POINT) == expected
    assert objects["fixed_gamma"](POINT[0]) == pytest.approx(objects["modes"].fixed_gamma(POINT[1])(POINT[0]))


def test_run_gets_a_report_and_comes_out_again(released, tmp_path):
    shutil.copytree(released / "run", tmp_path / "old", copy_function=shutil.copyfile)
    assert command("report", tmp_path / "old", "--out", tmp_path / "report.html").returncode == 0
    assert "<html" in (tmp_path / "report.html").read_text()
    inputs = (released / "array.csv", "--noise", released / "array.noise.json")
    assert command("replay", *inputs, "--out", tmp_path / "new").returncode == 0
    for name in ("epochs.csv", "array.csv"):
        then, now = (pd.read_csv(tmp_path / run / name) for run in ("old", "new"))
        pd.testing.assert_frame_equal(now.iloc[:, : then.shape[1]], then, rtol=1e-7, atol=1e-15)


def test_plan_comes_out_again(released, tmp_path):
    then = json.loads((released / "plan.json").read_text())
    assert command("plan", released / "array.csv", "--out", tmp_path).returncode == 0
    now = json.loads((tmp_path / "plan.json").read_text())
    assert then.keys() <= now.keys() and then["settings"].items() <= now["settings"].items()
    assert now["present"] == pytest.approx(then["present"])
