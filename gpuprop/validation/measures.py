"""How far one result is from another."""

from typing import Protocol

import numpy as np

from gpuprop.tracks import Tracks


class Propagated(Protocol):
    """A result, or the same arrays from elsewhere."""

    parameters: np.ndarray
    jacobian: np.ndarray


def column_scales(start: Tracks) -> np.ndarray:
    """A typical uncertainty of each start parameter: 50 um, 1 mrad, 1% of q/p, 0.01 ns."""
    scales = np.tile([0.05, 0.05, 1e-3, 1e-3, 0.01, 0.01][: start.parameters.shape[1]], (len(start), 1))
    scales[:, 4] *= np.abs(start.parameters[:, 4])
    return scales


def position_error(found: Propagated, expected: Propagated) -> np.ndarray:
    """max(|dl0|, |dl1|) of each track, in mm."""
    return np.abs(found.parameters[:, :2] - expected.parameters[:, :2]).max(axis=1)


def jacobian_error(found: Propagated, expected: Propagated, start: Tracks) -> np.ndarray:
    """Each track's worst row of |J - J_expected| / |J_expected|, with the columns scaled."""
    scales = column_scales(start)[:, None, :]
    difference = np.linalg.norm((found.jacobian - expected.jacobian) * scales, axis=2)
    return (difference / np.linalg.norm(expected.jacobian * scales, axis=2)).max(axis=1)


def local_difference(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """a - b for local parameters, with phi the short way round."""
    difference = a - b
    difference[..., 2] -= 2 * np.pi * np.round(difference[..., 2] / (2 * np.pi))
    return difference
