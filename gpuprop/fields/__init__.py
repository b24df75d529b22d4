"""Magnetic fields: constant, a map on a Cartesian or an (r, z) grid, or a sum of such."""

from gpuprop.fields.constant import ConstantField
from gpuprop.fields.grid import FieldMap
from gpuprop.fields.sum import FieldSum

Field = ConstantField | FieldMap | FieldSum

__all__ = ["ConstantField", "Field", "FieldMap", "FieldSum"]
