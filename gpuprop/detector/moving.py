"""Shifts and turns of a detector's surfaces, each along and about its own axes."""

import numpy as np
from numpy.typing import ArrayLike

from gpuprop.basics.arrays import as_floats, to_host
from gpuprop.detector.parts import Parts
from gpuprop.errors import InputError


def as_corrections(ids: np.ndarray, given: ArrayLike) -> np.ndarray:
    """Checked corrections of shape (K, 6), for ids of shape (K,)."""
    corrections = np.asarray(to_host(as_floats(given, "corrections")))
    if corrections.shape not in ((6,), (len(ids), 6)):
        raise InputError(
            f"corrections are (u, v, w, ru, rv, rw), with the shape (6,) or ({len(ids)}, 6), not {corrections.shape}"
        )
    corrections = np.broadcast_to(corrections, (len(ids), 6))
    if not (finite := np.isfinite(corrections).all(axis=1)).all():
        raise InputError(f"the corrections of the geometry_id {ids[~finite][0]} are not finite")
    distinct, counts = np.unique(ids, return_counts=True)
    if (counts > 1).any():
        raise InputError(f"the geometry_id {distinct[counts > 1][0]} has corrections twice")
    return corrections


def moved_parts(parts: Parts, rows: np.ndarray, corrections: np.ndarray) -> Parts:
    """The parts with these rows moved, as ``Detector.moved`` has it. Bounds and material are local, so they follow."""
    center, u, v = parts.center.copy(), parts.u.copy(), parts.v.copy()
    axes = np.stack([u[rows], v[rows], np.cross(u[rows], v[rows])], axis=1)
    center[rows] += np.einsum("ki,kij->kj", corrections[:, :3], axes)
    rotation = np.einsum("ki,kij->kj", corrections[:, 3:], axes)
    u[rows], v[rows] = _turned(u[rows], rotation), _turned(v[rows], rotation)
    return parts._replace(center=center, u=u, v=v)


def _turned(vectors: np.ndarray, rotation: np.ndarray) -> np.ndarray:
    """Rodrigues' formula, in a form that needs no special case for a zero angle."""
    turns = np.linalg.norm(rotation, axis=1, keepdims=True) / (2 * np.pi)
    across = np.cross(rotation, vectors)
    return vectors + np.sinc(2 * turns) * across + np.sinc(turns) ** 2 / 2 * np.cross(rotation, across)
