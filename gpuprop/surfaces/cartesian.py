"""Between local parameters and the Cartesian state (x, y, z, px, py, pz), with their covariances. On the host."""

import numpy as np

from gpuprop.basics.algebra import NULL, ZERO, Value, Vec
from gpuprop.basics.arrays import to_host
from gpuprop.basics.constants import TESLA
from gpuprop.errors import InputError
from gpuprop.surfaces.angles import NO_SLOPES, heading_of, is_flat, slopes_of
from gpuprop.surfaces.frame import Placement
from gpuprop.surfaces.kinds import START_KINDS, by_kind
from gpuprop.surfaces.surface import Surface


def placement_on_host(surface: Surface) -> Placement:
    center, u, v = (Vec(*to_host(each).T) for each in (surface.center, surface.u, surface.v))
    return Placement(surface.kind, center, u, v, to_host(surface.size))


def position_and_direction(parameters: np.ndarray, place: Placement, facing: Value = None) -> tuple[Vec, Vec]:
    l0, l1, first, second = parameters.T[:4]
    direction = heading_of(np, first, second, place, facing).direction
    return by_kind(np, place, lambda frame: frame.depart(l0, l1, direction).position, START_KINDS), direction


def in_slopes(parameters: np.ndarray, covariance: np.ndarray, place: Placement) -> None:
    """Turns the polar angles of tracks on planes into slopes, in place."""
    if not is_flat(place.kind).all():
        raise InputError(NO_SLOPES)
    direction, turns, _ = heading_of(np, parameters[:, 2], parameters[:, 3], place, None)
    slopes, gradients = slopes_of(place.u, place.v, direction)
    jacobian = np.tile(np.eye(parameters.shape[1]), (len(parameters), 1, 1))
    jacobian[:, 2:4, 2:4] = np.transpose([[gradient.dot(turn) for turn in turns] for gradient in gradients], (2, 0, 1))
    turned = jacobian @ covariance @ jacobian.swapaxes(1, 2)
    parameters[:, 2:4], covariance[:] = np.transpose(slopes), 0.5 * (turned + turned.swapaxes(1, 2))


def cartesian_state(
    parameters: np.ndarray, surface: Surface, facing: np.ndarray | None, charge: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """The states (N, 6), and their derivatives (N, 6, 5) by the local parameters."""
    place, (l0, l1, first, second, qop) = placement_on_host(surface), parameters.T[:5]

    def rows(position: Vec, momentum: Vec) -> np.ndarray:
        return np.stack([np.zeros_like(l0) + (0.0 if x is ZERO else x) for x in (*position, *momentum)], axis=-1)

    with np.errstate(all="ignore"):
        direction, turns, valid = heading_of(np, first, second, place, facing)
        there = by_kind(np, place, lambda frame: frame.depart(l0, l1, direction), START_KINDS)
        moves = by_kind(np, place, lambda frame: [frame.position_by_turn(l0, direction, turn) for turn in turns])
        p = np.where(charge == 0, 1.0, np.abs(charge)) / abs(qop)  # a neutral's fifth parameter is 1/p
        columns = [rows(there.by_l0, NULL), rows(there.by_l1, NULL)]
        columns += [rows(move, turn * p) for move, turn in zip(moves, turns, strict=True)]
        jacobian = np.stack([*columns, rows(NULL, direction * (-p / qop))], axis=-1)
        state = rows(there.position, direction * p)
    state[~valid], jacobian[~valid] = np.nan, np.nan
    return state, jacobian


def local_covariance(
    state: np.ndarray, jacobian: np.ndarray, cartesian: np.ndarray, charge: np.ndarray, b: np.ndarray
) -> np.ndarray:
    """On a curvilinear plane, where the Jacobian's columns are perpendicular to each other and to the track.

    A point that lies ahead of the plane by n . dr goes back by that path, over which the field `b` turns its momentum.
    """
    with np.errstate(all="ignore"):
        inverse = (jacobian / np.square(jacobian).sum(axis=1, keepdims=True)).swapaxes(1, 2)
        direction = state[:, 3:] / np.linalg.norm(state[:, 3:], axis=1, keepdims=True)
        momentum_by_path = TESLA * charge[:, None] * np.cross(direction, b)
        inverse[:, :, :3] -= (inverse[:, :, 3:] @ momentum_by_path[:, :, None]) * direction[:, None, :]
        return np.asarray(inverse @ cartesian @ inverse.swapaxes(1, 2))
