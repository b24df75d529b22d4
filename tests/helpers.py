"""Samples, and answers that owe nothing to gpuprop's steppers."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import RegularGridInterpolator

import gpuprop as gp
from gpuprop.validation.measures import column_scales

TESLA, MUON, ELECTRON = 2.99792458e-4, 0.1056583755, 0.51099895e-3
X, Y, Z = np.eye(3)
ORIGIN = np.zeros(3)
# Z/A, density, I, a, k, x0, x1, Cbar, delta0
CSI = (0.41569, 4.51, 553.1, 0.25381, 2.6657, 0.0395, 3.3353, 6.2807, 0.0)
SILICON = (0.49848, 2.329, 173.0, 0.1492, 3.2546, 0.2015, 2.8716, 4.4355, 0.14)
# A program for a fresh process, on the backend that is put in.
ONE_TRACK = """
import gpuprop as gp
result = gp.propagate(gp.Tracks([0, 0, 0, 1, 1], gp.Line()), gp.PathLength(9), field="2T", backend="{}")
print(result.backend, result.ok.all(), gp.__file__)
"""


def at_x(x, **material):
    return gp.Plane(np.multiply.outer(x, X), Y, Z, **material)


def at_z(z, **material):
    return gp.Plane(np.multiply.outer(z, Z), X, Y, **material)


def from_origin(qop, phi=0.0, theta=np.pi / 2, surface=None, covariance=True, **columns):
    parameters = np.column_stack(np.broadcast_arrays(0.0, 0.0, np.atleast_1d(phi), theta, qop))
    return gp.Tracks(parameters, surface or at_x(0.0), 1e-6 * np.eye(5) if covariance else None, **columns)


def spray(count, seed=0, surface=None, size=5):
    """Tracks of 0.7 to 3 GeV that head towards +x, away from l0 = l1 = 0."""
    low, high = [-20, -20, -0.4, 1.0, 1 / 3, -1], [20, 20, 0.4, 2.1, 1 / 0.7, 1]
    rng = np.random.default_rng(seed)
    parameters = rng.uniform(low, high, (count, 6))[:, :size]
    parameters[:, 4] *= rng.choice([-1, 1], count)
    root = rng.normal(size=(count, size, size)) * np.array([0.05, 0.05, 1e-3, 1e-3, 1e-2, 0.03])[:size, None]
    return gp.Tracks(parameters, surface or at_x(0.0), root @ root.mT)


def lopsided_map(shape=(7, 5, 9), seed=0, **options):
    """No symmetry, and no two axes alike."""
    ranges = [(-310, 890), (-700, 640), (-900, 1020)]
    axes = [np.linspace(*ends, count) for ends, count in zip(ranges, shape, strict=True)]
    return gp.FieldMap(axes, np.random.default_rng(seed).normal([0.3, -0.2, 1.8], 0.15, (*shape, 3)), **options)


def ring_map(**options):
    r, z = np.linspace(0, 900, 7), np.linspace(-1000, 1100, 8)
    b = np.random.default_rng(1).normal([0.1, 1.8], 0.15, (7, 8, 2))
    b[0, :, 0] = 0
    return gp.FieldMap([r, z], b, **options)


def scipy_field(field):
    interpolate = RegularGridInterpolator(field.axes, field.b.astype(float), bounds_error=False, fill_value=0)

    def rz(point):
        r = np.hypot(*point[:2])
        radial, axial = interpolate([r, point[2]])[0]
        return np.array([*(radial * point[:2] / max(r, 1e-300)), axial])

    return rz if field.geometry == "rz" else lambda point: interpolate(point)[0]


def density_effect(bg, material):
    *_, a, k, x0, x1, cbar, delta0 = material
    x = np.log10(bg)
    above = 2 * np.log(10) * x - cbar + a * np.where(x.real < x1, x1 - x, 0) ** k
    return np.where(x.real < x0, delta0 * 10 ** (2 * (x - x0)), above)


def bethe(p, material, mass=MUON, charge=1):
    """GeV / mm, as the PDG writes it. The momentum may be complex, for derivatives."""
    bg, ratio = p / mass, ELECTRON / mass
    beta2, largest = bg**2 / (1 + bg**2), 2 * ELECTRON * bg**2 / (1 + 2 * np.sqrt(1 + bg**2) * ratio + ratio**2)
    bracket = 0.5 * np.log(2 * ELECTRON * bg**2 * largest / (1e-9 * material[2]) ** 2) - beta2
    return 0.307075e-4 * charge**2 * material[0] * material[1] / beta2 * (bracket - density_effect(bg, material) / 2)


def direction_of(parameters):
    phi, theta = parameters[..., 2], parameters[..., 3]
    return np.stack([np.cos(phi) * np.sin(theta), np.sin(phi) * np.sin(theta), np.cos(theta)], axis=-1)


def scipy_track(position, parameters, length, field, material=None):
    """The free state and the time after a path length."""

    def rates(_, state):
        n, qop = state[3:6], state[6]
        energy = np.hypot(1 / qop, MUON)
        loss = bethe(1 / abs(qop), material) if material else 0
        return [
            *n,
            *(qop * TESLA * np.cross(n, field(state[:3]))),
            qop**3 * energy * loss,
            energy * abs(qop) / 299.792458,
        ]

    start = [*position, *direction_of(parameters), parameters[4], 0]
    return solve_ivp(rates, (0, length), start, "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]


def assert_jacobian_is_derivative(propagate, tracks, target, bound=2e-6, **options):
    """Against central differences, towards the surface that the unshifted tracks end on."""
    options = {"tolerance": 1e-8} | options
    result = propagate(tracks, target, **options)
    assert result.ok.all(), result
    count, size = tracks.parameters.shape
    scales, rows = column_scales(tracks), np.tile(np.arange(count), 2 * size)
    shifts = 0.01 * np.multiply.outer([1, -1], np.eye(size))[:, :, None, :] * scales
    shifted = tracks[rows]
    shifted.parameters = (tracks.parameters + shifts).reshape(-1, size)
    surface = result.surface if isinstance(target, gp.PathLength | gp.Curvilinear) else target
    ends = propagate(shifted, surface[rows], **options).parameters.reshape(2, size, count, size)
    numerical, analytic = np.moveaxis(ends[0] - ends[1], 0, 2) / 0.02, result.jacobian * scales[:, None, :]
    errors = np.linalg.norm(numerical - analytic, axis=2) / np.linalg.norm(analytic, axis=2)
    assert errors.max() < bound
    return result


def assert_same_bits(a, b):
    for name in a._by_row:
        np.testing.assert_array_equal(getattr(a, name), getattr(b, name), name)
