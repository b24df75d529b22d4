"""What kernels/navigation/ takes from Python: records, formulae, and the structs Search and Found."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from gpuprop.backends.codegen.layout import Table
from gpuprop.backends.found import VOLUME_WIDTHS, LegColumns, RowColumns, SearchResult
from gpuprop.backends.search import Search, SearchOptions
from gpuprop.backends.targets import NO_FAILURES
from gpuprop.basics.arrays import Array
from gpuprop.basics.records import blank, leaves
from gpuprop.detector.bounds import Bound, Spot, depth_within
from gpuprop.detector.geometry import Binning, LayerMap, Logical, Module
from gpuprop.formulae import escape, faces, intersection, required
from gpuprop.formulae.found_row import RowState
from gpuprop.formulae.surface_crossing import cross_surface

SEARCH_RECORDS: list = [
    *[Bound, Spot, Module, Binning, LayerMap, escape.Envelope, escape.Remaining, SearchOptions],
    *[intersection.TrackOptions, required.WayBack, RowState],
    *[Logical, faces.FaceCrossing, faces.LegVolume, faces.Quadric, faces.TorusFace, faces.FaceProfile],
    *[intersection.StepEnd, intersection.StepEnds, intersection.Arc, intersection.FoundLeg, intersection.TrackEnd],
]
SEARCH_FORMULAE: list = [
    *[intersection.arc_of, intersection.heading_of, intersection.state_along, intersection.turn_along],
    *[intersection.distance_for_turn, intersection.start_tolerance, intersection.is_near_start],
    *[intersection.constraint_of, intersection.spot_on, intersection.binned_value, intersection.even_bin],
    *[depth_within, cross_surface, escape.bending_row, escape.never_returns],
    *[intersection.margin_at, intersection.time_along, required.usual_window, required.may_overlap, required.way_back],
]
VOLUME_FORMULAE: list = [faces.leg_volume_of, faces.quadric_profile, faces.quadric_safety, faces.torus_profile]
POINTERS = ("modules", "bounds", "layer_maps", "edges", "nodes")
VOLUME_POINTERS = ("tests", "logicals", "daughters", "volume_nodes")
NO_VOLUMES = (np.zeros((1, 1)),) * len(VOLUME_POINTERS)
SEARCH = np.dtype(
    [
        ("words", np.uint64, (len(POINTERS) + len(VOLUME_POINTERS) + 5,)),
        ("rules", np.float64, (len(leaves(blank(SearchOptions))),)),
    ]
)
FOUND = np.dtype([("words", np.uint64, (len(LegColumns._fields) + len(RowColumns._fields) + len(VOLUME_WIDTHS) + 4,))])


def search_tables(search: Search) -> dict[str, np.ndarray]:
    """What the struct Search points to, in its order."""
    return lasting_tables(search) | {name: getattr(search, name) for name in ("required", "track_options")}


def lasting_tables(search: Search) -> dict[str, np.ndarray]:
    """Those that never change."""
    tables = {name: getattr(search.geometry, name) for name in POINTERS}
    tables |= zip(VOLUME_POINTERS, search.geometry.volumes or NO_VOLUMES, strict=False)
    return tables | {name: getattr(search, name) for name in ("bending_power", "hard_losses")}


def pack_search(search: Search, tables: Mapping[str, Table]) -> np.ndarray:
    addresses = [tables[name][0] for name in search_tables(search)]
    return np.array(([*addresses, tables["track_options"][1]], leaves(search.rules)), SEARCH)


def pack_found(
    found: SearchResult, first_row: Array, volumes: Sequence[Array], states: Array, address_of: Callable[[Array], int]
) -> np.ndarray:
    addresses = [0 if array is NO_FAILURES else address_of(array) for array in (*found.legs, *found.rows)]
    blocks = [*map(address_of, volumes), sum(each.shape[1] for each in volumes), address_of(states), states.shape[1]]
    return np.array(([*addresses, address_of(first_row), *blocks],), FOUND)
