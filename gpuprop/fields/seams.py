"""Where the boxes of two maps meet. A point on such a seam belongs to one of them alone."""

from collections.abc import Sequence
from typing import Any

import numpy as np

TOUCHING = 1e-6  # mm
UPWARD = np.array([0.53, 0.61, 0.59])  # across no seam that anyone would build; the part on this side yields


def _faces(part: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each flat face's inward normal in the part's own frame and in space, and its height along the second."""
    axes = {2: part.map.axes[-1]} if part.map.geometry == "rz" else dict(enumerate(part.map.axes))
    own = np.array([sign * np.eye(3)[i] for i in axes for sign in (1, -1)])
    heights = np.array([end for axis in axes.values() for end in (axis[0], -axis[-1])])
    inward = own @ part.rotation.T
    return own, inward, heights + inward @ part.offset


def seam_faces(parts: Sequence[Any]) -> np.ndarray:
    """For each part, the sum of the inward normals, in its own frame, of the faces that it yields."""
    yielded = np.zeros((len(parts), 3))
    if len(parts) > 1:
        own, inward, heights = (np.concatenate(each) for each in zip(*map(_faces, parts), strict=True))
        owner = np.repeat(np.arange(len(parts)), [2 if part.map.geometry == "rz" else 6 for part in parts])
        meets = (inward @ inward.T < -1 + 1e-12) & (abs(heights[:, None] + heights) < TOUCHING)
        yields = meets.any(axis=1) & (inward @ UPWARD > 0)
        np.add.at(yielded, owner[yields], own[yields])
    return yielded
