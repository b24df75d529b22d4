"""What an integration is told: a Variant when it is compiled, and Options when it runs."""

import dataclasses
import functools
from typing import NamedTuple, TypeGuard

import numpy as np

from gpuprop.basics.constants import LEVER
from gpuprop.fields import ConstantField, Field, FieldMap, FieldSum
from gpuprop.fields.grid import extent_of, has_gaps
from gpuprop.formulae.columns import FREE_COLUMNS
from gpuprop.formulae.energy_loss import LossModel
from gpuprop.settings import Settings

MOST_SCALED_STEPS = 2**24  # which float32 still counts
Triple = tuple[float, ...]
SENSE = {"auto": 0.0, "forward": 1.0, "backward": -1.0}


class Variant(NamedTuple):
    precision: str = "float64"
    field: str = "xyz"  # or "constant", "rz", or one of MAGNET_KINDS
    stepper: str = "cells"
    material: bool = True  # some leg runs through a volume
    electrons: bool = False  # some track is one, and there is material or a layer
    columns: tuple[str, ...] = FREE_COLUMNS  # of derivatives
    time: bool = False
    noise: bool = False  # of volumes
    outside_zero: bool = False
    layer: str = ""  # how layers lose energy, if there are any
    radiation: bool = False
    corrections: bool = False
    cones: bool = False  # some start or target is one

    @property
    def model(self) -> LossModel:
        return LossModel(self.electrons, self.radiation, self.corrections)

    def describe(self) -> str:
        """In a user's words, for the note that it is being compiled."""
        fields = {"constant": "a constant field", "sum": "several magnets", "xyz": "an xyz map", "rz": "an rz map"}
        features = {
            "volume material": self.material,
            "noise in volumes": self.noise,
            "layers": self.layer,
            "electrons": self.electrons,
            "radiation": self.radiation,
            "corrections": self.corrections,
            "time": self.time,
            "cones": self.cones,
            f"the {self.stepper} stepper": self.stepper != "cells",
            "float32": self.precision == "float32",
        }
        return ", ".join([fields.get(self.field, "a cubic map"), *(name for name, on in features.items() if on)])

    @property
    def epsilon(self) -> float:
        return float(np.finfo(self.precision).eps)

    @property
    def shortest_step(self) -> float:
        return 1e-9 if self.precision == "float64" else 1e-6


@dataclasses.dataclass(eq=False)
class Options:
    """An rz map has r as its first axis, and a second axis of one node."""

    sense: float  # +1 forward, -1 backward, or 0 to let each target choose
    scattering: float  # 1 or 0
    total_depth: float  # 1 if layers count towards the depth in Highland's logarithm, as volumes always do
    straggling: float
    tolerance: float
    inverse_tolerance: float
    path_limit: float
    max_steps: float
    most_limit_scale: float  # the largest factor by which a path-length target raises those two
    most_steps: float  # whatever that factor
    graze: float  # a crossing shallower than this may be passed over
    final_step: float  # within this path length of the target, one Taylor step finishes
    final_step_change: float  # if q/p changes by less than this share of itself over it
    inverse_max_loss: float  # 1 / the largest relative change of q/p in a step
    layer_change: float  # the same, not inverted, for a step within a layer
    magnets: float = 0.0  # how many a sum has
    slack: float = 0.0  # a track this near a cell's face is on it
    overrun: float = 0.0  # how far past a face a step may end
    axis_step: float = 0.0  # the longest transverse step near the axis of an rz map
    field: Triple = (0.0, 0.0, 0.0)
    low: Triple = (0.0, 0.0, 0.0)
    high: Triple = (0.0, 0.0, 0.0)
    spacing: Triple = (1.0, 1.0, 1.0)
    inverse_spacing: Triple = (1.0, 1.0, 1.0)
    last_cell: Triple = (0.0, 0.0, 0.0)
    stride: tuple[int, int] = (0, 0)  # in nodes, of the first two axes


class Integration(NamedTuple):
    variant: Variant
    options: Options
    field: Field


def make_options(settings: Settings, field: Field) -> Options:
    """The same object for the same run, so that many small calls build and pack it once. Do not change it."""
    if isinstance(field, ConstantField):
        return _options(settings, field.b, (), 0)
    if isinstance(field, FieldSum):
        return _options(settings, field.background, (), len(field.parts))
    return _options(settings, (0.0, 0.0, 0.0), extent_of(field) if is_plain(field) else (), 1)


def is_plain(field: Field) -> TypeGuard[FieldMap]:
    """One linear map without gaps, for which the kernels have code of its own."""
    return isinstance(field, FieldMap) and field.interpolation == "linear" and not has_gaps(field)


@functools.lru_cache(256)
def _options(settings: Settings, b: Triple, extent: tuple[tuple, ...], magnets: int) -> Options:
    tolerance = settings.tolerance
    exact_final_step = 1e-9 if settings.precision == "float64" else 1e-3
    options = Options(
        sense=SENSE[settings.direction],
        scattering=float(settings.scattering != "none"),
        total_depth=float(settings.scattering == "highland-total"),
        straggling=float(settings.straggling),
        tolerance=tolerance,
        inverse_tolerance=1 / tolerance,
        path_limit=settings.path_limit,
        max_steps=settings.max_steps,
        most_limit_scale=1e20 if settings.lift_limits else 1.0,
        most_steps=max(settings.max_steps, MOST_SCALED_STEPS) if settings.lift_steps else settings.max_steps,
        graze=0.01 * tolerance,
        final_step=min(10 * tolerance, 1e-2) if settings.stepper == "cells" else exact_final_step,
        final_step_change=min((tolerance / LEVER) ** 0.5, 0.01),
        inverse_max_loss=1 / min(0.1, 0.8 * (12 * tolerance / LEVER) ** 0.25),
        layer_change=min(max(0.5 * (tolerance / LEVER) ** 0.25, 5e-4), 0.05),
        magnets=magnets,
        field=b,
    )
    return with_grid(options, settings.precision, extent, 0.0) if extent else options


@functools.lru_cache(256)
def with_grid(general: Options, precision: str, extent: tuple[tuple, ...], offset: float) -> Options:
    """For a map that is moved by up to `offset` along each axis."""
    options, tolerance, axes = dataclasses.replace(general), general.tolerance, list(extent)
    spacings = [(high - low) / (count - 1) for low, high, count in axes]
    rounding = 4 * float(np.finfo(precision).eps) * (offset + max(max(-low, high) for low, high, _ in axes))
    options.slack = max(min(2 * tolerance, 1e-3 * min(spacings)), rounding)
    options.overrun = 3 * options.slack + 5 * tolerance
    options.axis_step = spacings[0] * tolerance**0.25
    if len(axes) == 2:
        axes.insert(1, (0.0, 0.0, 1))
        spacings.insert(1, 1.0)
    options.low, options.high, counts = zip(*axes, strict=True)
    options.spacing, options.inverse_spacing = tuple(spacings), tuple(1 / spacing for spacing in spacings)
    options.last_cell = tuple(count - 2.0 for count in counts)
    options.stride = counts[1] * counts[2], counts[2]
    return options
