"""An offset and a rotation, as a TOML file gives them."""

from typing import Any

import numpy as np

from gpuprop.errors import InputError, is_finite_number

ROTATIONS = 'three rows of three numbers, or a table such as { axis = "z", degrees = 90 }'


def _are_three(values: object) -> bool:
    return isinstance(values, list) and len(values) == 3 and all(map(is_finite_number, values))


def read_offset(given: Any) -> list[float]:
    if not _are_three(given):
        raise InputError(f"offset must be three numbers in mm, not {given!r}")
    return list(given)


def read_rotation(given: Any) -> np.ndarray:
    from scipy.spatial.transform import Rotation

    if isinstance(given, list) and len(given) == 3 and all(map(_are_three, given)):
        return np.array(given, float)
    if isinstance(given, dict) and given.keys() == {"axis", "degrees"} and is_finite_number(given["degrees"]):
        axis = given["axis"]
        axis = [float(axis == name) for name in "xyz"] if isinstance(axis, str) else axis
        if _are_three(axis) and any(axis):
            turn = np.array(axis) / np.linalg.norm(axis) * given["degrees"]
            matrix = Rotation.from_rotvec(turn, degrees=True).as_matrix()
            return np.where(np.abs(matrix - matrix.round()) < 1e-15, matrix.round() + 0, matrix)  # exact right angles
    raise InputError(f"rotation must be {ROTATIONS}, not {given!r}")
