"""Magnetic fields: constant, or a map on a Cartesian or an (r, z) grid."""

from gpuprop.fields.constant import ConstantField
from gpuprop.fields.grid import FieldMap

Field = ConstantField | FieldMap

__all__ = ["ConstantField", "Field", "FieldMap"]
