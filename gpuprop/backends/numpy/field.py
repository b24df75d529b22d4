"""The kind of cell that each variant of the field has."""

from gpuprop.backends.magnets import MAGNET_KINDS
from gpuprop.backends.numpy.cells import BoxCell, ConstantCell, RingCell
from gpuprop.backends.numpy.magnets import SumCell

Cell = ConstantCell | BoxCell | RingCell | SumCell
CELLS: dict[str, type[Cell]] = {"constant": ConstantCell, "xyz": BoxCell, "rz": RingCell}
CELLS |= dict.fromkeys(MAGNET_KINDS, SumCell)
