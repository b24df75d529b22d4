"""Write the maps of configs/beam_line.toml, from closed forms. The beam runs along x."""

from pathlib import Path

import numpy as np

from gpuprop import FieldMap
from gpuprop.io.fields.load import save_field


def dipole(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    """0.5 T along z over 1 m. Bz + i Bx is an analytic function of x + i z, so Maxwell's equations hold."""
    w = x + 1j * z
    b = 0.25 * (np.tanh((w + 500) / 150) - np.tanh((w - 500) / 150))
    return np.stack([b.imag, np.zeros_like(y), b.real], axis=-1)


def quadrupole(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    """5 T/m at its centre: the gradient of g y z - g'' y z (y^2 + z^2) / 12, with a Gaussian g(x)."""
    width = 300.0
    u = x / width
    g = 5e-3 * np.exp(-(u**2))
    g1, g2, g3 = -2 * u * g / width, (4 * u**2 - 2) * g / width**2, (12 * u - 8 * u**3) * g / width**3
    bx = y * z * (g1 - g3 * (y**2 + z**2) / 12)
    by = z * (g - g2 * (3 * y**2 + z**2) / 12)
    bz = y * (g - g2 * (y**2 + 3 * z**2) / 12)
    return np.stack([bx, by, bz], axis=-1)


if __name__ == "__main__":
    for magnet, half_length, half_width, half_height in ((dipole, 1200, 300, 75), (quadrupole, 1000, 90, 90)):
        axes = [np.arange(-half_length, half_length + 1, 50.0)]
        axes += [np.linspace(-half, half, 7) for half in (half_width, half_height)]
        field = FieldMap(axes, magnet(*np.meshgrid(*axes, indexing="ij")))
        save_field(Path(__file__).with_name(f"{magnet.__name__}.h5"), field, overwrite=True)
