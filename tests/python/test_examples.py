"""The examples, with the real samplers, against the posterior summed on a grid."""

import subprocess
import sys

import numpy as np
import ptamodes
import pytest
from arrays import ROOT, command


def example(name, *args):
    line = [sys.executable, ROOT / "examples" / name, *map(str, args)]
    outcome = subprocess.run(line, capture_output=True, text=True, check=False)
    assert outcome.returncode == 0, outcome.stderr
    return outcome.stdout


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    assert (
        command("simulate", "--out", folder / "sim", "--gwb-log10-a", -13.8, "--clock-us", 2).returncode == 0
    )
    assert command("reduce", folder / "sim", "--frequencies", 8, "--out", folder / "m.npz").returncode == 0
    return folder / "m.npz"


@pytest.mark.parametrize("name", ["run_emcee.py", "run_ptmcmc.py"])
def test_sampler_finds_the_posterior(archive, name, tmp_path):
    axes = {"log10_A": np.linspace(-16, -12.5, 141), "gamma": np.linspace(0, 7, 101)}
    grid = ptamodes.load(archive).likelihood()(np.stack(np.meshgrid(*axes.values(), indexing="ij"), axis=-1))
    density = np.exp(grid - grid.max())
    printed = {
        words[0]: words[1:]
        for words in map(str.split, example(name, archive, tmp_path).splitlines())
        if words
    }
    for other, (parameter, axis) in zip((1, 0), axes.items(), strict=True):
        marginal = density.sum(axis=other)
        expected = np.interp([0.05, 0.5, 0.95], (marginal.cumsum() - marginal / 2) / marginal.sum(), axis)
        np.testing.assert_allclose(
            np.array(printed[parameter], float), expected, atol=0.15 * np.ptp(expected)
        )


def test_plain_numpy_gives_the_packages_likelihood(archive):
    expected = ptamodes.load(archive).likelihood()([-14.0, 4.0])
    assert float(example("plain_numpy.py", archive, -14, 4)) == pytest.approx(expected, abs=1e-8)


@pytest.mark.filterwarnings("ignore::ptamodes.InputWarning")
def test_manuals_python_runs(tmp_path, monkeypatch):
    (tmp_path / "fixtures").symlink_to(ROOT / "fixtures")
    monkeypatch.chdir(tmp_path)
    names = {}
    pages = "".join((ROOT / f"docs/{page}.md").read_text() for page in ("python", "cluster"))
    for block in pages.split("```python\n")[1:]:
        exec(block.split("```")[0], names)
    assert names["low"] < -14.3 < names["high"]
    assert names["modes"].likelihood()([-14.3, 13 / 3]) == pytest.approx(names["value"], abs=1e-5)
