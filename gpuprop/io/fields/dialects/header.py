"""What the lines above a map's rows say about them."""

import dataclasses


@dataclasses.dataclass
class Header:
    names: list[str]  # of the columns in order, with their units
    counts: tuple[int, ...] = ()  # the numbers of rows that would agree with it
    units: dict[str, str] = dataclasses.field(default_factory=dict)  # that the format implies, by dimension
    factor: float = 1.0
    reflections: dict[str, list[str]] = dataclasses.field(default_factory=dict)
    zero: list[int] = dataclasses.field(default_factory=list)  # columns that a static magnetic field leaves at zero
    reach: float | None = None  # that no coordinate exceeds, in the rows' unit
