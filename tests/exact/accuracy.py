"""The 720 seeded tracks behind the stated accuracy, with their exact answers."""

import dataclasses
import functools

import numpy as np

import gpuprop as gp
from gpuprop.validation.measures import column_scales, jacobian_error, position_error
from tests.exact.crossings import any_way, log_uniform, unit
from tests.exact.helix import across
from tests.exact.integrator import Answer, integrate
from tests.helpers import CSI, at_z, direction_of

# The field, the material and the direction.
SETS = {
    "constant": ((0.3, -0.2, 2.0), None, "forward"),
    "map": ("odd-approx", None, "forward"),
    "map_csi": ("odd-approx", "CsI", "forward"),
    "map_csi_backward": ("odd-approx", "CsI", "backward"),
    "map_endcap": ("odd-approx", None, "forward"),
}
# The worst track's position and Jacobian error, at the default tolerance and at 1e-10.
BOUNDS = dict.fromkeys(SETS, ((1e-4, 1e-5), (1e-8, 1e-8))) | {"map_endcap": ((1e-3, 1e-5), (1e-7, 1e-8))}


@dataclasses.dataclass
class Problem:
    tracks: gp.Tracks
    target: gp.Surface
    options: dict
    answer: Answer

    def __getitem__(self, rows):
        return Problem(self.tracks[rows], self.target[rows], self.options, self.answer[rows])

    def errors(self, propagate, measure=jacobian_error, **options):
        """The worst track's error in position, in path length and in the Jacobian."""
        result = propagate(self.tracks, self.target, **self.options, **options)
        assert result.ok.all(), result
        return (
            position_error(result, self.answer).max(),
            np.abs(result.path_length - self.answer.path_length).max(),
            measure(result, self.answer, self.tracks).max(),
        )


def cartesian_jacobian_error(found, expected, start):
    """As jacobian_error, with the rows of phi and theta turned into those of the direction vector.

    Near the z axis an error dn of the direction turns the axes of phi and theta by dn / theta, however exact the
    Jacobian is.
    """

    def blocks(result):
        jacobian = result.jacobian * column_scales(start)[:, None, :]
        phi, theta = result.parameters[:, 2:4].T
        by_phi = np.stack([-np.sin(phi), np.cos(phi), 0 * phi], axis=1) * np.sin(theta)[:, None]
        by_theta = np.stack([np.cos(phi) * np.cos(theta), np.sin(phi) * np.cos(theta), -np.sin(theta)], axis=1)
        turn = np.stack([by_phi, by_theta], axis=2) @ jacobian[:, 2:4]
        return jacobian[:, 0], jacobian[:, 1], turn.reshape(len(turn), -1), jacobian[:, 4]

    pairs = zip(blocks(found), blocks(expected), strict=True)
    return np.max([np.linalg.norm(a - b, axis=1) / np.linalg.norm(b, axis=1) for a, b in pairs], axis=0)


def _surfaces(rng, center, direction):
    """Planes and lines at random, tilted by up to 45 degrees from lying across the direction."""
    count = len(center)
    sideways = unit(across(any_way(rng, count), direction.T))
    normal = unit(direction.T + np.tan(rng.uniform(0, np.pi / 4, count)) * sideways)
    v = unit(across(any_way(rng, count), normal)).T
    return gp.Surface(rng.integers(2, size=count), center, np.cross(v, normal.T), v)


def _through_the_middle(rng, field, material, direction, count=160):
    """Muons of 0.5 to 100 GeV that go 50 to 500 mm in any direction, and start and end off their surfaces' centres."""
    qop = rng.choice([-1, 1], count) / log_uniform(rng, 0.5, 100, count)
    angles = rng.uniform(-np.pi, np.pi, count), np.arccos(rng.uniform(-1, 1, count))
    parameters = np.column_stack([*rng.uniform(-5, 5, (2, count)), *angles, qop])
    center, heading = rng.uniform(-200, 200, (count, 3)), direction_of(parameters)
    tracks = gp.Tracks(parameters, _surfaces(rng, center, heading))

    # The target is put where the track passes a plane that lies this far along its first direction.
    distance = rng.uniform(50, 480, (count, 1)) * (1 if direction == "forward" else -1)
    u = unit(across(any_way(rng, count), heading.T)).T
    ahead = gp.Plane(center + distance * heading, u, np.cross(heading, u))
    end = integrate(tracks, ahead, field, material, direction).free_parameters
    return tracks, _surfaces(rng, end[:, :3] + rng.uniform(-4, 4, (count, 3)), end[:, 3:6])


def _to_the_endcaps(rng, count=80):
    """Muons of 1.5 to 100 GeV from the beam line to z = +-2950 mm, in the solenoid's fringe field."""
    side, theta = rng.choice([-1, 1], count), rng.uniform(0.1, 0.3, count)
    qop = rng.choice([-1, 1], count) / log_uniform(rng, 1.5, 100, count)
    start = rng.normal(0, 1, count), rng.normal(0, 55, count), rng.uniform(-np.pi, np.pi, count)
    parameters = np.column_stack([*start, np.where(side > 0, theta, np.pi - theta), qop])
    return gp.Tracks(parameters, gp.Line()), at_z(2950.0 * side)


@functools.cache
def accuracy_set(name, seed=0):
    field, material, direction = SETS[name]
    rng = np.random.default_rng([seed, list(SETS).index(name)])
    field = gp.load_field(field)
    way = field, CSI if material else None, direction
    tracks, target = _to_the_endcaps(rng) if name == "map_endcap" else _through_the_middle(rng, *way)
    options = {"field": field, "material": material, "direction": direction, "radiation": False}
    return Problem(tracks, target, options, integrate(tracks, target, *way))
