"""A field times a number."""

import numpy as np

from gpuprop.fields.constant import ConstantField
from gpuprop.fields.grid import FieldMap, with_gaps
from gpuprop.fields.sum import FieldSum


def scaled(field: ConstantField | FieldMap | FieldSum, factor: float) -> ConstantField | FieldMap | FieldSum:
    """A map's nodes are copied."""
    if factor == 1:
        return field
    if isinstance(field, ConstantField):
        return ConstantField(np.multiply(field.b, factor))
    if isinstance(field, FieldSum):
        parts = [part._replace(map=scaled(part.map, factor)) for part in field.parts]
        return FieldSum(parts, np.multiply(field.background, factor), outside=field.outside)
    options = {name: getattr(field, name) for name in ("outside", "name", "interpolation")}
    return with_gaps(field.axes, field.b * np.float64(factor), **options)
