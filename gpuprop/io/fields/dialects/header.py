"""What the lines above a map's rows say about them."""

import dataclasses


@dataclasses.dataclass
class Header:
    names: list[str]  # of the columns in order, with their units
    counts: tuple[int, ...] = ()  # the numbers of rows that would agree with it
    units: dict[str, str] = dataclasses.field(default_factory=dict)  # by dimension, as the format implies them
    factor: float = 1.0
    reflections: dict[str, list[str]] = dataclasses.field(default_factory=dict)
    zero: list[int] = dataclasses.field(default_factory=list)  # columns that a static magnetic field leaves at zero
    extent: float | None = None  # the largest size of a coordinate, in the rows' unit
