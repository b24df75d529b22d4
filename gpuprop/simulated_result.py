"""What a simulation returns."""

from typing import Any

import numpy as np

from gpuprop.basics.arrays import Array, as_array, check_layout, keep_floats
from gpuprop.errors import check_type
from gpuprop.flat_table import result_columns
from gpuprop.hits import Hits
from gpuprop.result import Result, count_statuses, describe_counts
from gpuprop.settings import as_flag
from gpuprop.tracks import Tracks

SIMULATED = ("energy_lost", "has_hit")


class SimulatedResult(Result):
    """The true crossings of simulated tracks, as ``simulate`` returns them, and the hits that they leave.

    It has the rows and the ``ends`` of ``navigate``, without derivatives or a covariance, and these:
        energy_lost: (N,), the energy in GeV that the track lost in the row's layer.
        has_hit: (N,), whether the row gave a hit. ``truth[truth.has_hit]`` has the hits' rows, in their order.
        hits: the smeared ``Hits``, whichever rows are selected. Their ``track`` is the index of the input track.
        start: the input's tracks, with no covariance or extra columns, whichever rows are selected.
    """

    _by_row = (*Result._by_row, *SIMULATED)
    _assignable = (*Result._assignable, *SIMULATED, "hits", "start")

    energy_lost: Array
    has_hit: Array
    hits: Hits
    start: Tracks | None = None

    def _converted(self, name: str, value: Any) -> Any:
        if name == "hits":
            check_type(name, value, Hits, "what read_hits returns")
        if name == "start" and value is not None:
            check_type(name, value, Tracks, "a gpuprop.Tracks")
        if name not in SIMULATED or value is None:
            return super()._converted(name, value)
        return as_array(value, name).astype(bool, copy=False) if name == "has_hit" else keep_floats(value, name)

    def _check(self) -> None:
        super()._check()
        for name in SIMULATED:
            if (column := getattr(self, name)) is not None:
                check_layout(column, name, (len(self),))

    def to_table(self, *, covariance: bool = False, jacobian: bool = False) -> dict[str, np.ndarray]:
        """The columns of ``Result.to_table``, with energy_lost and has_hit. The hits have ``hits.to_table()``."""
        return result_columns(self, as_flag("covariance", covariance), as_flag("jacobian", jacobian), SIMULATED)

    def __repr__(self) -> str:
        statuses = describe_counts(count_statuses(self.status))
        return f"<simulation of {len(self)} rows and {len(self.hits)} hits: {statuses}>"
