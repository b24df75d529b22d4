"""Which terms of the energy loss are computed."""

from typing import NamedTuple


class LossModel(NamedTuple):
    """A term that is off is not compiled in, and so costs nothing."""

    electrons: bool = False  # some track is one
    radiation: bool = False  # a muon's radiative losses
    corrections: bool = False  # the terms that matter for slow particles and soft electrons
