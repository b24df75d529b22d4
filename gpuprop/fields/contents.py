"""What any field is made of, and where it lies."""

import itertools

import numpy as np

from gpuprop.fields import Field, FieldMap, FieldSum
from gpuprop.fields.grid import file_of
from gpuprop.fields.sum import PlacedMap, as_sum


def maps_of(field: Field) -> list[FieldMap]:
    if isinstance(field, FieldSum):
        return [part.map for part in field.parts]
    return [field] if isinstance(field, FieldMap) else []


def files_of(field: Field) -> list[str]:
    """The files that the field's maps were read from."""
    return [path for each in maps_of(field) if (path := file_of(each))]


def corners_of(part: PlacedMap) -> np.ndarray:
    """The eight corners of a placed map's box."""
    ends = [axis[[0, -1]] for axis in part.map.axes]
    if part.map.geometry == "rz":
        across = ends[0][1] * np.array([-1, 1])
        ends = [across, across, ends[1]]
    return np.array(list(itertools.product(*ends))) @ part.rotation.T + part.offset


def box_of(field: Field) -> np.ndarray | None:
    """The lowest and highest x, y and z of the field's maps, of shape (3, 2). A constant field has none."""
    if not maps_of(field):
        return None
    corners = np.vstack([corners_of(part) for part in as_sum(field).parts])
    return np.column_stack([corners.min(axis=0), corners.max(axis=0)])
