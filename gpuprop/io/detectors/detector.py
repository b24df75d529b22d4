"""The surfaces that a detector's file describes."""

from typing import Any

import numpy as np

from gpuprop.errors import InputError
from gpuprop.io.detectors.ids import as_ids
from gpuprop.io.tables.table import Block
from gpuprop.surfaces import Surface


class Detector:
    """Surfaces by ACTS's ``geometry_id``. They have no bounds here."""

    def __init__(self, geometry_id: np.ndarray, kind: np.ndarray, geometry: Block) -> None:
        order = np.argsort(geometry_id)
        self.geometry_id = geometry_id[order]
        self._kind, self._geometry = kind[order], {name: array[order] for name, array in geometry.items()}
        if len(repeated := self.geometry_id[1:][self.geometry_id[1:] == self.geometry_id[:-1]]):
            raise InputError(f"the geometry_id {repeated[0]} occurs twice")

    def __len__(self) -> int:
        return len(self.geometry_id)

    def surfaces(self, geometry_id: Any, **material: Any) -> Surface:
        """The surface of one id, or the surfaces of an array of ids. Takes ``layer``, ``thickness`` and ``volume``."""
        ids = as_ids(geometry_id)
        rows = np.minimum(np.searchsorted(self.geometry_id, ids), len(self) - 1)
        for bad, fault in (
            (self.geometry_id[rows] != ids, "is not in the detector"),
            (self._kind[rows] < 0, "is of a type that gpuprop does not have"),
        ):
            if bad.any():
                raise InputError(f"the geometry_id {ids[bad].flat[0]} {fault}")
        return Surface(self._kind[rows], **{name: array[rows] for name, array in self._geometry.items()}, **material)
