"""`odd-approx`: a thin solenoid that stands in for the Open Data Detector's field."""

import functools

import numpy as np

from gpuprop.fields.grid import FieldMap

# Fitted to tracks that ACTS carried through the real map. It holds for r < 1030 and |z| < 3030 mm.
CENTRAL_FIELD, RADIUS, HALF_LENGTH = 1.9968, 1257.6, 2620.3


def thin_solenoid(r: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(Br, Bz) of the current sheet, by Bulirsch's elliptic integral in Carlson's forms."""
    from scipy.special import elliprf, elliprj

    def bulirsch(kc2: np.ndarray, p: np.ndarray | float, s: np.ndarray | float) -> np.ndarray:
        return elliprf(0, kc2, 1) + (s - p) * elliprj(0, kc2, 1, p) / 3

    ratio = (RADIUS - r) / (RADIUS + r)
    radial, axial = np.zeros_like(r), np.zeros_like(r)
    for sign in (1, -1):
        depth = z + sign * HALF_LENGTH
        far = np.hypot(depth, RADIUS + r)
        kc2 = (np.hypot(depth, RADIUS - r) / far) ** 2
        radial += sign * RADIUS / far * bulirsch(kc2, 1.0, -1.0)
        axial += sign * depth / far * bulirsch(kc2, ratio**2, ratio)
    scale = CENTRAL_FIELD * np.hypot(HALF_LENGTH, RADIUS) / (np.pi * HALF_LENGTH)
    return scale * radial, scale * axial * RADIUS / (RADIUS + r)


@functools.cache
def odd_approx() -> FieldMap:
    axes = [np.arange(-limit, limit + 1, 100.0) for limit in (1200, 1200, 3200)]
    x, y, z = np.meshgrid(*axes, indexing="ij")
    r = np.hypot(x, y)
    radial, axial = thin_solenoid(r, z)
    spread = radial / np.where(r > 0, r, 1.0)
    b = np.stack([spread * x, spread * y, axial], axis=-1)
    return FieldMap(axes, b, name="odd-approx (a stand-in for the ODD)")
