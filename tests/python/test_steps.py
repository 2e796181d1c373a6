"""Steps from Python."""

import numpy as np
import ptamodes
import pytest

NAMES = ["J0030+0451", "J0437-4715", "J0613-0200", "J1022+1001", "J1640+2224", "J1909-3744"]
pytestmark = pytest.mark.filterwarnings("ignore:positions come from J names")


@pytest.fixture
def events():
    """Two backends share six pulsars, and one of them steps by 2 µs in epoch 12."""
    mjd, place = (
        grid.ravel() for grid in np.meshgrid(np.arange(50_001.0, 50_500, 7), range(6), indexing="ij")
    )
    backend = np.array(["GUPPI", "PUPPI"])[place % 2]
    noise_us = np.random.default_rng(1).normal(0, 0.2, mjd.size)
    return {
        "pulsar": np.array(NAMES)[place],
        "mjd": mjd,
        "backend": backend,
        "residual_us": noise_us + 2.0 * ((backend == "GUPPI") & (mjd > 50_370)),
        "error_us": np.full(mjd.size, 0.2),
    }


def test_replay_and_processor_name_the_source_of_a_backend(events):
    run = ptamodes.replay(events, backend_source={"GUPPI": "Green Bank"})
    steps = {name: list(values) for name, values in run.steps.items()}
    assert (steps["epoch"], steps["name"], steps["also"]) == ([12], ["Green Bank"], ["backend:GUPPI"])
    assert steps["step_s"][0] == pytest.approx(2e-6, abs=3 * steps["error_s"][0])
    assert np.isnan(run["clock_step_s"][:6]).all()
    assert np.isfinite(run["clock_step_error_s"][6:]).all()

    processor = ptamodes.Processor(backend_source="GUPPI=Green Bank")
    processor.push(events)
    found = [step for record in processor.drain() for step in record.get("steps", [])]
    assert [step["step_s"] for step in found] == steps["step_s"]


def test_backends_select_as_a_filtered_table_does(events):
    kept = {name: column[events["backend"] == "GUPPI"] for name, column in events.items()}
    expected = ptamodes.replay(kept)
    for backends in ("GU*", ["GUPPI"]):
        np.testing.assert_array_equal(ptamodes.replay(events, backends=backends)["toas"], expected["toas"])
    with pytest.raises(ptamodes.Error, match="GUPPI, PUPPI"):
        ptamodes.replay(events, backends="GASP")


def test_watch_can_be_left_out(events):
    run = ptamodes.replay(events, no_steps=True)
    assert run.steps is None
    assert np.isnan(run["clock_step_s"]).all()
