"""Maps that mislead a step control, each with seeded tracks of several metres and their exact answers."""

import functools

import numpy as np

import gpuprop as gp
from tests.exact.accuracy import Problem
from tests.exact.crossings import log_uniform
from tests.exact.integrator import integrate
from tests.helpers import at_x, at_z

COUNT = 24
WIDE = np.linspace(-2000, 2000, 3)


def _map(axes, formula, **options):
    nodes = np.meshgrid(*axes, indexing="ij")
    return gp.FieldMap(axes, np.stack(np.broadcast_arrays(*formula(*nodes), nodes[0])[:-1], axis=-1), **options)


def _charges(rng, low, high):
    return rng.choice([-1, 1], COUNT) * log_uniform(rng, low, high, COUNT)


def _along_z(rng, spread=50.0):
    """From about z = -2400 to 2400. The starts differ, so that no lucky step length serves all."""
    angles = rng.uniform(-np.pi, np.pi, COUNT), log_uniform(rng, 1e-3, 0.05, COUNT)
    parameters = np.column_stack([*rng.uniform(-spread, spread, (2, COUNT)), *angles, _charges(rng, 0.02, 0.5)])
    return gp.Tracks(parameters, at_z(rng.uniform(-2450, -2000, COUNT))), at_z(rng.uniform(2000, 2450, COUNT))


def _dipole(profile):
    return _map([WIDE, WIDE, np.linspace(-2500, 2500, 101)], lambda x, y, z: (0, profile(z), 0))


def thin_magnet(rng):
    return _dipole(lambda z: 1.5 * ((z >= 200) & (z <= 1000))), *_along_z(rng)


def one_node_magnet(rng):
    return _dipole(lambda z: 1.5 * (z == 650)), *_along_z(rng)


def magnet_after_weak_field(rng):
    return _dipole(lambda z: 1e-3 + 1.5 * ((z >= 200) & (z <= 400))), *_along_z(rng)


def magnet_in_empty_space(rng):
    """The map is the magnet alone, and the field jumps at its edges."""
    axes = [WIDE, WIDE, np.linspace(200, 500, 7)]
    return _map(axes, lambda x, y, z: (0.1, 1.5 + 1e-4 * x, 0), outside="zero"), *_along_z(rng)


def thin_solenoid(rng):
    """An rz map, with the radial field that div B = 0 asks for at the coil's ends."""
    r, z = np.linspace(0, 1000, 11), np.linspace(-2500, 2500, 101)
    axial = 3.0 * ((z >= 200) & (z <= 500))
    field = _map([r, z], lambda r, _: (-0.5 * r * np.gradient(axial, z), axial))
    return field, *_along_z(rng, spread=150.0)


def quadrupole(rng):
    """Cells 2 m long. Every third track is on the axis, where it feels no force but its neighbours do."""
    side = np.linspace(-400, 400, 3)
    field = _map([np.linspace(-2000, 4000, 4), side, side], lambda x, y, z: (0, 0.02 * z, 0.02 * y))
    offset = np.where(np.arange(COUNT) % 3, log_uniform(rng, 1e-6, 1, COUNT), 0)
    near = offset * rng.normal(size=(4, COUNT)) * np.c_[[1, 1, 1e-3, 1e-3]] + np.c_[[0, 0, 0, np.pi / 2]]
    tracks = gp.Tracks(np.column_stack([*near, _charges(rng, 0.05, 0.35)]), at_x(rng.uniform(-300, 0, COUNT)))
    return field, tracks, at_x(rng.uniform(1700, 2200, COUNT))


def toroid(rng):
    """Eight coils' field around the z axis, with none inside r = 1 m or outside 2 m."""

    def formula(x, y, z):
        r = np.maximum(np.hypot(x, y), 1)
        b = ((r > 1000) & (r < 2000) & (np.abs(z) < 2500)) * 1500 / r * (1 + 0.2 * np.cos(8 * np.arctan2(y, x)))
        return -b * y / r, b * x / r, 0

    field = _map([np.linspace(-4000, 4000, 81)] * 2 + [np.linspace(-5000, 5000, 41)], formula)
    phi, theta = rng.uniform(-np.pi, np.pi, COUNT), rng.uniform(0.9, np.pi - 0.9, COUNT)
    parameters = np.column_stack([*rng.uniform(-20, 20, (2, COUNT)), phi, theta, _charges(rng, 0.02, 0.4)])
    outward = np.column_stack([np.cos(phi), np.sin(phi), 0 * phi])
    return field, gp.Tracks(parameters, gp.Line()), gp.Plane(3000 * outward, np.cross((0, 0, 1), outward), (0, 0, 1))


def reversing_field(rng):
    """The field changes its sign every 400 mm, so that the ends and the middle of a long step can look alike."""
    return _dipole(lambda z: 1.5 * np.sin(np.pi * z / 400)), *_along_z(rng)


def slalom(rng):
    """Soft tracks weave through a reversing field towards a plane at their side, which they would cross often."""
    axes = [np.linspace(-500, 7500, 161), WIDE, WIDE]
    field = _map(axes, lambda x, y, z: (0, 0, 2 * np.cos(np.pi * x / 500)))
    angles = rng.uniform(0.04, 0.08, COUNT), rng.uniform(1.4, 1.7, COUNT)
    parameters = np.column_stack([*rng.uniform(-5, 5, (2, COUNT)), *angles, _charges(rng, 2, 3)])
    side = np.multiply.outer(rng.uniform(120, 200, COUNT), (0, 1, 0))
    return field, gp.Tracks(parameters, at_x(0.0)), gp.Plane(side, (0, 0, 1), (1, 0, 0))


MAPS = {
    build.__name__: build
    for build in (
        thin_magnet,
        one_node_magnet,
        magnet_after_weak_field,
        magnet_in_empty_space,
        thin_solenoid,
        quadrupole,
        toroid,
        reversing_field,
        slalom,
    )
}


@functools.cache
def hard_map(name, seed=0):
    """Tracks that meet their plane at under 0.1 rad are left out, since that magnifies any error along it."""
    field, tracks, target = MAPS[name](np.random.default_rng([seed, list(MAPS).index(name)]))
    answer = integrate(tracks, target, field)
    assert np.isfinite(answer.path_length).all()
    incidence = np.abs((answer.free_parameters[:, 3:6] * np.cross(target.u, target.v)).sum(axis=1))
    return Problem(tracks, target, {"field": field, "direction": "forward"}, answer)[np.flatnonzero(incidence > 0.1)]
