"""Seeded samples of tracks."""

import numpy as np

from gpuprop.basics.constants import TESLA
from gpuprop.surfaces import Kind, Line, Surface
from gpuprop.tracks import Tracks

HELIX_FIELD = 1.996  # tesla along z: the ODD's mean, which places the final frames
MOMENTUM = (0.5, 100.0)
PATH = (50.0, 500.0)


def random_covariance(rng: np.random.Generator, qop: np.ndarray) -> np.ndarray:
    """As in the paper: widths drawn about (50 um, 50 um, 1 mrad, 1 mrad, 10% of q/p), correlations up to 0.1."""
    sigma = np.abs(rng.normal(size=(len(qop), 5))) * [0.05, 0.05, 1e-3, 1e-3, 0.1]
    sigma[:, 4] *= np.abs(qop)
    upper = np.triu(rng.uniform(-0.1, 0.1, (len(qop), 5, 5)), 1)
    return (upper + upper.transpose(0, 2, 1) + np.eye(5)) * (sigma[:, :, None] * sigma[:, None, :])


def helix(phi: np.ndarray, theta: np.ndarray, qop: np.ndarray, path: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Position and direction after a path from the origin."""
    turn = -qop * TESLA * HELIX_FIELD * path
    chord = path * np.sin(theta) * np.sinc(turn / (2 * np.pi))
    position = chord * np.cos(phi + turn / 2), chord * np.sin(phi + turn / 2), path * np.cos(theta)
    direction = np.sin(theta) * np.cos(phi + turn), np.sin(theta) * np.sin(phi + turn), np.cos(theta)
    return np.stack(position, axis=1), np.stack(direction, axis=1)


def _rotated(a: np.ndarray, b: np.ndarray, angle: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    cos, sin = np.cos(angle)[:, None], np.sin(angle)[:, None]
    return cos * a + sin * b, cos * b - sin * a


def _frame(rng: np.random.Generator, kind: str, center: np.ndarray, normal: np.ndarray, tilted: bool) -> Surface:
    count = len(normal)
    u = np.cross([0.0, 0.0, 1.0], normal)
    u /= np.linalg.norm(u, axis=1, keepdims=True)
    u, v = _rotated(u, np.cross(normal, u), rng.uniform(0, 2 * np.pi, count))
    if tilted:  # Euler angles about the local z, x and z
        v, _ = _rotated(v, normal, np.arccos(rng.uniform(np.sqrt(0.5), 1, count)) * rng.choice([-1, 1], count))
        u, v = _rotated(u, v, rng.uniform(0, 2 * np.pi, count))
    return Line(center, v) if kind == "line" else Surface(Kind.plane, center, u, v)


def two_frames(
    rng: np.random.Generator,
    count: int,
    start: str = "plane",
    end: str = "plane",
    *,
    backward: bool = False,
    offset: float = 0.0,
    momentum: tuple[float, float] = MOMENTUM,
    path: tuple[float, float] = PATH,
    theta: tuple[float, float] = (0.0, np.pi),
) -> tuple[Tracks, Surface]:
    """The paper's sample: tracks from the origin, each with a randomly rotated target placed along its helix.

    ``offset`` spreads l0 and l1 evenly over that many mm either way, where the paper has 0.
    """
    angles = rng.uniform(-np.pi, np.pi, count), rng.uniform(*theta, count)
    qop = rng.choice([-1.0, 1.0], count) / rng.uniform(*momentum, count)
    length = rng.uniform(*path, count) * (-1 if backward else 1)
    parameters = np.column_stack([rng.uniform(-offset, offset, (count, 2)), *angles, qop])
    first = _frame(rng, start, np.zeros(3), helix(*angles, qop, np.zeros(count))[1], tilted=False)
    target = _frame(rng, end, *helix(*angles, qop, length), tilted=True)
    return Tracks(parameters, first, random_covariance(rng, qop)), target


def particle_gun(
    rng: np.random.Generator,
    count: int,
    momentum: tuple[float, float],
    eta: tuple[float, float] = (-2.5, 2.5),
    sign: int = 0,
) -> Tracks:
    """Tracks from the perigee at the origin, uniform in p, eta and phi. A sign of 0 draws both charges."""
    qop = (sign or rng.choice([-1.0, 1.0], count)) / rng.uniform(*momentum, count)
    phi, theta = rng.uniform(-np.pi, np.pi, count), 2 * np.arctan(np.exp(-rng.uniform(*eta, count)))
    return Tracks(np.column_stack([np.zeros((count, 2)), phi, theta, qop]), Line(), random_covariance(rng, qop))
