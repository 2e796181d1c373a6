"""The package against the command, and in pools."""

import json
import multiprocessing
import pickle
import sys
import threading
from types import SimpleNamespace

import numpy as np
import pandas as pd
import ptamodes
import pytest
from arrays import EVENTS, NOISE, array, command

SMALL = {"frequencies": 3, "null_frequencies": 5}


@pytest.fixture(scope="module")
def pulsars():
    return array(np.random.default_rng(2))


@pytest.fixture(scope="module")
def modes(pulsars):
    return ptamodes.reduce(pulsars, **SMALL)


def test_replay_gives_the_commands_tables(tmp_path):
    assert command("replay", EVENTS, "--noise", NOISE, "--epoch-days", 45, "--out", tmp_path).returncode == 0
    events = pd.read_csv(EVENTS, dtype={"mjd": str}, float_precision="round_trip")
    for inputs, noise in [(EVENTS, NOISE), (events, json.loads(NOISE.read_text()))]:
        run = ptamodes.replay(inputs, noise=noise, epoch_days=45)
        for columns, name in [(run, "epochs.csv"), (run.array, "array.csv")]:
            expected = pd.read_csv(tmp_path / name, float_precision="round_trip")
            got = pd.DataFrame(columns).fillna(np.nan)
            pd.testing.assert_frame_equal(got, expected, check_dtype=False, check_exact=True)


def test_processor_gives_records_as_epochs_close():
    processor, records = ptamodes.Processor(), []
    for event in pd.read_csv(EVENTS, dtype=str).to_dict("records"):
        processor.push(**event)
        records += processor.drain()
    assert len(records) > 40
    with pytest.raises(ptamodes.Error, match="--lateness-days"):
        processor.push(pulsar=records[0]["pulsar"], mjd=55100.0, residual_us=0.0, error_us=1.0)
    assert records + processor.finish() == ptamodes.replay(EVENTS, records=True).records


def test_any_object_with_enterprises_attributes_is_a_pulsar(pulsars, modes, tmp_path):
    foreign = [SimpleNamespace(**vars(pulsar), flags={}) for pulsar in reversed(pulsars)]
    np.testing.assert_array_equal(ptamodes.reduce(foreign, **SMALL).data, modes.data)
    for pulsar in foreign:
        ptamodes.write_feather(pulsar, tmp_path / f"{pulsar.name}.feather")
    outcome = command(
        "reduce", tmp_path, "--frequencies", 3, "--null-frequencies", 5, "-o", tmp_path / "m.npz"
    )
    assert all(line in outcome.stderr for line in ["χ²", "Optimal statistic", "5/50/95 %", "cleaning keeps"])
    np.testing.assert_array_equal(ptamodes.load(tmp_path / "m.npz").data, modes.data)


def test_archive_opens_in_numpy_and_gives_the_same_likelihood(modes, tmp_path):
    modes.save(tmp_path / "modes.npz")
    saved, phi = np.load(tmp_path / "modes.npz", allow_pickle=False), np.array([3e-14, 0, 1e-15])
    assert list(saved["pulsars"]) == modes.pulsars
    assert saved["format_version"] == 1
    response = saved["response"].reshape(12, 30, 3, 2)
    signal = np.einsum("aifs,ab,bjfs->fij", response, saved["correlation"], response)
    np.testing.assert_allclose(saved["signal"], signal, atol=1e-12 * abs(signal).max())
    covariance, data = saved["noise"] + np.tensordot(phi, signal, 1), saved["data"]
    expected = -0.5 * (
        data @ np.linalg.solve(covariance, data) + np.linalg.slogdet(2 * np.pi * covariance)[1]
    )
    assert modes.likelihood("phi")(phi) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_statistics_and_likelihoods_cross_processes(pulsars, modes, method):
    if method not in multiprocessing.get_all_start_methods():
        pytest.skip(f"this system cannot {method}")
    span_s, points = ptamodes.span_s(pulsars), np.array([[[-14.5, 4.0], [-14.0, 3.0]]] * 2)
    with multiprocessing.get_context(method).Pool(2) as pool:
        statistics = pool.starmap(ptamodes.pulsar_statistics, [(pulsar, span_s) for pulsar in pulsars])
        for likelihood, at in [(modes.likelihood(), points), (modes.fixed_gamma(), points[..., :1])]:
            np.testing.assert_array_equal(pool.map(likelihood, at), likelihood(at))
    np.testing.assert_allclose(ptamodes.reduce(statistics, **SMALL).data, modes.data, atol=1e-7)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(modes)).noise, modes.noise)
    with pytest.raises(ptamodes.Error, match="span"):
        ptamodes.reduce([*statistics[1:], ptamodes.pulsar_statistics(pulsars[0], 2 * span_s)], **SMALL)


def test_likelihood_releases_the_gil(modes):
    """With switching all but off, this thread runs again only if the other lets go."""
    likelihood, points, order = modes.likelihood(), np.tile([-14.5, 4.0], (20_000, 1)), []
    likelihood(points[:2])
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1000)
    try:
        worker = threading.Thread(target=lambda: order.append(likelihood(points).shape))
        worker.start()
        order.append("caller")
        worker.join()
    finally:
        sys.setswitchinterval(interval)
    assert order == ["caller", (20_000,)]
