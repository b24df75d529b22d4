"""A field as the kernels take it when it is more than one plain linear map: a list of magnets."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from gpuprop.backends.options import Integration, Options, is_plain, with_grid
from gpuprop.fields import ConstantField, Field, FieldMap
from gpuprop.fields.contents import maps_of
from gpuprop.fields.grid import check_nodes, extent_of, nodes_of, safe_step_table, table_of
from gpuprop.fields.sum import PlacedMap, as_sum, is_moved, seam_faces

MAGNET_KINDS = ("sum", "cubic_xyz", "cubic_rz")  # the last two are one magnet, and have shorter code


class Magnet(NamedTuple):
    part: PlacedMap
    options: Options  # of its own grid
    nodes: np.ndarray
    safe_step: np.ndarray | None  # None gives every cell 0
    shift: np.ndarray  # of its faces, in its own frame, which takes them off a seam
    is_moved: bool

    @property
    def is_cubic(self) -> bool:
        return bool(self.part.map.interpolation == "cubic")

    @property
    def is_rz(self) -> bool:
        return bool(self.part.map.geometry == "rz")


def kind_of(field: Field) -> str:
    """The variant of the kernels that the field needs."""
    if isinstance(field, ConstantField):
        return "constant"
    if is_plain(field):
        return field.geometry
    maps = maps_of(field)
    return f"cubic_{maps[0].geometry}" if len(maps) == 1 and maps[0].interpolation == "cubic" else "sum"


def check_maps(field: Field) -> None:
    for each in maps_of(field):
        check_nodes(each)


def state_of(field: Field) -> Hashable:
    """A key made of values, which any change to the field alters. It does not keep the field alive."""
    if isinstance(field, FieldMap):
        nodes = nodes_of(field)
        layout = nodes.dtype, nodes.shape, nodes.strides, extent_of(field)  # all that check_nodes reads
        return field.checksum, field.name, field.outside, field.interpolation, layout
    if isinstance(field, ConstantField):
        return field.checksum, field.name
    parts = [(state_of(part.map), part.offset.tobytes(), part.rotation.tobytes()) for part in field.parts]
    return field.name, field.outside, field.background, *parts


def magnets_of(run: Integration) -> list[Magnet]:
    magnets, parts = [], as_sum(run.field).parts
    for part, seam in zip(parts, seam_faces(parts), strict=True):
        options = with_grid(run.options, run.variant.precision, extent_of(part.map), 2 * float(abs(part.offset).max()))
        safe_step = safe_step_table(part.map, run.options.tolerance)
        magnets.append(Magnet(part, options, table_of(part.map), safe_step, 4 * options.slack * seam, is_moved(part)))
    return magnets
