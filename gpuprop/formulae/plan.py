"""One leg of tracks that are alike: what a backend is asked to run."""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gpuprop.basics.algebra import Functions, Value, Vec
from gpuprop.basics.arrays import FLOAT64, Array, is_aligned, on_device
from gpuprop.errors import InputError
from gpuprop.fields import Field, FieldMap
from gpuprop.materials.material import Coefficients, Material
from gpuprop.settings import Settings
from gpuprop.surfaces import FRAMES, Frame

# The components of each quantity, by name. "start.state" is a row of a work array; "covariance" is the caller's.
Values = Mapping[str, list[Value]]
# How many numbers a row of each input has, but for the parameters and the covariance.
WIDTHS = {
    **dict.fromkeys(("mass", "charge", "thickness", "sense", "start_size", "target_size"), 1),
    **{f"{role}_{name}": 3 for role in ("start", "target") for name in ("center", "u", "v")},
    **dict.fromkeys(("volume_material", "layer_material"), len(Coefficients._fields)),
    "noise_weights": 2,
}


class Plan(NamedTuple):
    """Everything that changes the formulae, as opposed to the numbers that go through them."""

    start: int  # Kind
    target: int
    size: int  # of the parameter vector: 6 with time
    covariance: bool
    jacobian: bool
    transport_jacobian: bool
    noise: bool
    material: bool
    layer: str  # "" or a layer_loss
    electron: bool

    @property
    def derivatives(self) -> bool:
        return self.jacobian or self.covariance or self.transport_jacobian

    @property
    def time(self) -> bool:
        return self.size == 6

    def outputs(self) -> dict[str, tuple[tuple[int, ...], type]]:
        """The shape and type of one track's part of each result."""
        square = (self.size, self.size)
        optional = {"jacobian": square, "covariance": square, "noise": square, "transport_jacobian": (7, 7)}
        return {
            "parameters": ((self.size,), np.float64),
            **{name: (shape, np.float64) for name, shape in optional.items() if getattr(self, name)},
            "free_parameters": ((7,), np.float64),
            "path_length": ((), np.float64),
            "steps": ((), np.int32),
            "status": ((), np.uint8),
        }


@dataclasses.dataclass
class Leg:
    """Compiled code reads the inputs by their addresses alone, so none gets past here in another layout."""

    plan: Plan
    count: int
    inputs: dict[str, Array]  # C-ordered float64 of shape (count, width), or (1, width) for one value for all
    field: Field
    volume: Material | None
    layer: Material | None
    settings: Settings

    def __post_init__(self) -> None:
        widths = WIDTHS | {"parameters": self.plan.size, "covariance": self.plan.size**2}
        for name, array in self.inputs.items():
            _check_input(name, array, self.count, widths[name])
        if isinstance(self.field, FieldMap):
            self.field._check_layout()


def _check_input(name: str, array: Array, count: int, width: int) -> None:
    if type(array) is not np.ndarray and not on_device(array):
        raise InputError(f"{name} must be a NumPy or CuPy array, not {type(array).__name__}")
    if array.dtype != FLOAT64:
        raise InputError(f"{name} must be float64 in this machine's byte order, not {array.dtype}")
    if array.shape != (1, width) and array.shape != (count, width):
        raise InputError(f"{name} must have shape ({count}, {width}) or (1, {width}), not {array.shape}")
    if not (array.flags.c_contiguous and is_aligned(array)):
        raise InputError(f"{name} must be aligned and contiguous in memory; pass a copy of it")


def frame_of(xp: Functions, plan: Plan, values: Values, role: str) -> Frame:
    """The frame of the "start" or the "target"."""
    center, u, v = (Vec(*values[f"{role}_{name}"]) for name in ("center", "u", "v"))
    return FRAMES[getattr(plan, role)](xp, center, u, v, values[f"{role}_size"][0])
