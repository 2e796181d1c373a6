"""One likelihood of 140 modes from Python, against NumPy's. It measures the package that is installed."""

import functools
from collections.abc import Callable

import numpy as np
import ptamodes
from measure import ROUNDS, Bench, report, seconds_each
from numpy_likelihood import likelihood
from part_reduce import nanograv
from threadpoolctl import threadpool_limits

POINT = (-14.6, 13 / 3)


def median_seconds(call: Callable[[], object], count: int) -> float:
    return float(np.median([seconds_each(call, count) for _ in range(ROUNDS)]))


def run(bench: Bench) -> None:
    release, noise = nanograv()
    modes = ptamodes.reduce(release, noise=noise)
    modes.save(bench.folder / "modes.npz")
    ours, fixed, theirs = modes.likelihood(), modes.fixed_gamma(), likelihood(bench.folder / "modes.npz")
    point, points = np.array(POINT), np.tile(POINT, (1000, 1))
    np.testing.assert_allclose([ours(point), fixed(POINT[0])], theirs(*POINT), atol=1e-6)
    seconds = {
        "one point": median_seconds(lambda: ours(point), 2000),
        "with its gradient": median_seconds(lambda: ours.value_and_gradient(point), 500),
        "each of 1,000 in one call": median_seconds(lambda: ours(points), 4) / len(points),
        "γ fixed": median_seconds(lambda: fixed(POINT[0]), 100_000),
    }
    # At this size BLAS is often faster on one thread, so NumPy gets the better of the two.
    call = functools.partial(theirs, *POINT)
    with threadpool_limits(1):
        alone = median_seconds(call, 1000)
    baseline = min(alone, median_seconds(call, 100))
    report("NumPy, one point", f"{baseline * 1e6:.0f} µs")
    for label, each in seconds.items():
        report(label, f"{each * 1e6:.2f} µs: {baseline / each:.1f}× as fast")
