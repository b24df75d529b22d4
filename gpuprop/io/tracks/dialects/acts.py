"""Where ACTS's writers depart from the usual: times as lengths, and its own order in EDM4hep's covariance.

ACTS's CSV files of tracks and particles, its ``tracksummary`` tree, and ColliderML's tables are read. Its vertexing CSV
needs ``--units qop=1/MeV``, and ``--from perigee:X,Y,Z`` for its beam spot. Since 2024 ACTS has written times in mm. A
particles file with a single ``particle_id`` may be older or newer, so it is read in ns with a warning, unless ``--units
time=`` is given.

Of EDM4hep, all track states are read, each about its own reference point. Converting omega needs Bz, from ``--bz``,
else the file's ``magFieldBz``, else the run's field at the origin. A warning tells if the covariance looks like ACTS's.
Read such a file with ``--columns acts_covariance=covMatrix``, which also takes the time in mm.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from gpuprop.errors import log, warn
from gpuprop.io.tables.table import Block, Table, named_column
from gpuprop.io.tracks.covariance import from_lower_triangle
from gpuprop.io.units import plain

ORDER_KEY = "acts_covariance"  # in `columns`
# Where EDM4hep's (d0, phi, omega, z0, tanLambda, t) stand in ACTS's (d0, z0, phi, tanLambda, omega, t).
ACTS_INDICES = np.array([0, 2, 4, 1, 3, 5])


def adapt(
    table: Table, columns: Mapping[str, str], units: Mapping[str, str], time: bool
) -> tuple[Table, dict[str, str], dict[str, str]]:
    """The table, `columns` and `units` with which the general reader gets ACTS's files right."""
    names, columns, units = {plain(name) for name in table.names}, dict(columns), dict(units)
    reordered = named_column(table.names, columns.pop(ORDER_KEY)) if ORDER_KEY in columns else None
    if reordered:
        columns["packed_covariance"] = reordered
    if time and not {key.casefold() for key in [*units, *columns]} & {"t", "time", "vt"}:
        particles = "vt" in table.names and "particletype" in names
        if particles and "particleid" in names:  # the layout stayed for a while after the unit changed
            warn(f"{table.path}: vt is read in ns, but ACTS has written mm since 2024; give `units` time=ns or time=mm")
        elif particles or reordered:
            log.info(f"{table.path}: the time is read as a length in mm, as ACTS writes it")
            units["time"] = "mm"
    if reordered or any(name.endswith("omega") for name in names):
        table = TrackStates(table, reordered)
    return table, columns, units


class TrackStates(Table):
    """EDM4hep's track states, with the covariance in the order of the specification."""

    def __init__(self, table: Table, reordered: str | None) -> None:
        self.path, self.names, self._table, self._reordered = table.path, table.names, table, reordered

    def blocks(self, numeric: Collection[str], others: Collection[str] = ()) -> Iterator[Block]:
        self._table.collection, warned = self.collection, False
        rows, columns = np.tril_indices(6)
        for block in self._table.blocks(numeric, others):
            if self._reordered:
                matrices = from_lower_triangle(block[self._reordered], 6, self._reordered)
                block[self._reordered] = matrices[:, ACTS_INDICES[rows], ACTS_INDICES[columns]]
            elif not warned:
                warned = self._warn_of_order(block, list(numeric))
            yield block

    def _warn_of_order(self, block: Block, numeric: Sequence[str]) -> bool:
        for name in numeric:
            if block[name].shape[1:] == (21,) and len(block[name]):
                # In 1/mm, omega's variance is far below tanLambda's. ACTS puts phi's and omega's in their places.
                omega, tan_lambda = block[name][:, 5], block[name][:, 14]
                if np.mean((tan_lambda > 0) & (omega > 10 * tan_lambda)) > 0.5:
                    warn(
                        f"{self.path}: the covariance looks packed in ACTS's order, not EDM4hep's; "
                        f"if ACTS wrote it, give `columns` {ORDER_KEY}={name}"
                    )
                    return True
        return False
