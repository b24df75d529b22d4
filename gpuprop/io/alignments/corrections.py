"""What is read from an alignment file, whatever its format."""

from typing import NamedTuple

import numpy as np

from gpuprop.detector.parts import Parts

PLACEMENT = ("center", "u", "v")


class Corrections(NamedTuple):
    geometry_id: np.ndarray  # (K,)
    values: np.ndarray  # (K, 6), as for Detector.moved
    nominal: np.ndarray  # (K, 3, 3): the PLACEMENT that they correct, with NaN where the file does not say
    field_scale: float = 1.0


def placements(parts: Parts, rows: np.ndarray) -> np.ndarray:
    return np.stack([getattr(parts, name)[rows] for name in PLACEMENT], axis=1)
