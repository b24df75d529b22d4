"""The kind of cell that each variant of the field has."""

from gpuprop.backends.magnets import MAGNET_KINDS
from gpuprop.backends.numpy.cells import ConstantCell, RzCell, XyzCell
from gpuprop.backends.numpy.magnets import SumCell

Cell = ConstantCell | XyzCell | RzCell | SumCell
CELLS: dict[str, type[Cell]] = {"constant": ConstantCell, "xyz": XyzCell, "rz": RzCell}
CELLS |= dict.fromkeys(MAGNET_KINDS, SumCell)
