"""Fields that obey Maxwell's equations, and tracks through them by SciPy."""

import itertools

import numpy as np
from scipy.integrate import solve_ivp

import gpuprop as gp
from gpuprop.fields.solenoid import thin_solenoid

TESLA = 2.99792458e-4


def dipole(points, fringe=200.0):
    """1.5 T along y for |x| < 500 mm. By + i Bx is analytic in x + i y."""
    w = points[..., 0] + 1j * points[..., 1]
    b = 0.75 * (np.tanh((w + 500) / fringe) - np.tanh((w - 500) / fringe))
    return np.stack([b.imag, b.real, 0 * b.real], axis=-1)


def solenoid(points):
    r = np.hypot(points[..., 0], points[..., 1])
    radial, axial = thin_solenoid(r, points[..., 2])
    spread = radial / np.where(r > 0, r, 1)
    return np.stack([spread * points[..., 0], spread * points[..., 1], axial], axis=-1)


def quadrupole(points):
    """5 T/m about the x axis."""
    return 5e-3 * points[..., [0, 2, 1]] * [0, 1, 1]


def mapped(field, half_sizes, spacing, **options):
    axes = [np.arange(-half, half + spacing / 2, spacing) for half in half_sizes]
    return gp.FieldMap(axes, field(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)), **options)


def ring_solenoid(spacing, radius=1200, **options):
    axes = np.arange(0, radius + 1.0, spacing), np.arange(-3200, 3201.0, spacing)
    return gp.FieldMap(axes, np.stack(thin_solenoid(*np.meshgrid(*axes, indexing="ij")), axis=-1), **options)


def through(field, parameters, stops):
    """From the plane x = stops[0] to x = stops[-1], in (y, z, phi, theta, q/p). The field may jump at a stop."""
    y, z, phi, theta, qop = parameters.T

    def by_x(x, state, middle):
        y, z, *direction = state.reshape(5, -1)
        n = np.column_stack(direction)
        b = field(np.column_stack([np.full_like(y, x + 1e-12 * (middle - x)), y, z]))
        return (np.column_stack([n[:, 1:], TESLA * qop[:, None] * np.cross(n, b)]) / n[:, :1]).T.ravel()

    state = np.concatenate([y, z, np.cos(phi) * np.sin(theta), np.sin(phi) * np.sin(theta), np.cos(theta)])
    for span in itertools.pairwise(stops):
        state = solve_ivp(by_x, span, state, "DOP853", args=(np.mean(span),), rtol=1e-12, atol=1e-12).y[:, -1]
    y, z, nx, ny, nz = state.reshape(5, -1)
    return np.column_stack([y, z, np.arctan2(ny, nx), np.arctan2(np.hypot(nx, ny), nz), qop])


def with_jacobian(field, parameters, stops):
    nudges = np.diag([1e-2, 1e-2, 1e-5, 1e-5, 1e-4])
    starts = parameters + np.vstack([np.zeros(5), nudges, -nudges])[:, None]
    ends = through(field, starts.reshape(-1, 5), stops).reshape(starts.shape)
    return ends[0], ((ends[1:6] - ends[6:]) / (2 * nudges.diagonal()[:, None, None])).transpose(1, 2, 0)


def errors(result, reference):
    """The worst track's, in mm, and in the Jacobian as a share of each row's largest term for a lever of a metre."""
    parameters, jacobian = reference
    scale = np.array([1, 1, 1e-3, 1e-3, 1e-3])
    relative = abs((result.jacobian - jacobian) * scale).max(axis=2) / abs(jacobian * scale).max(axis=2)
    return np.array([np.hypot(*(result.parameters - parameters)[:, :2].T).max(), relative.max()])
