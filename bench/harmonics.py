"""The nine harmonics, for the NumPy baselines."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def harmonics(equatorial: Floats) -> Floats:
    """A row for each unit vector."""
    tilt, (x, up, north) = np.radians(84381.406 / 3600), equatorial.T
    y, z = up * np.cos(tilt) + north * np.sin(tilt), north * np.cos(tilt) - up * np.sin(tilt)
    shapes = [x**0, y, z, x, x * y, y * z, 3 * z * z - 1, x * z, x * x - y * y]
    norms = np.sqrt(np.array([1, 3, 3, 3, 15, 15, 1.25, 15, 3.75]) / (4 * np.pi))
    return np.asarray(np.column_stack(shapes) * norms)
