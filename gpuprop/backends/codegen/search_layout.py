"""What kernels/navigation/ takes from Python: records, formulae, and the structs Search and Found."""

from collections.abc import Callable, Mapping

import numpy as np

from gpuprop.backends.codegen.layout import Table
from gpuprop.backends.found import LegColumns, RowColumns, SearchResult
from gpuprop.backends.search import Search, SearchOptions
from gpuprop.backends.targets import NO_FAILURES
from gpuprop.basics.arrays import Array
from gpuprop.basics.records import blank, leaves
from gpuprop.detector.bounds import Bound, Spot, depth_within
from gpuprop.detector.geometry import Binning, LayerMap, Module
from gpuprop.formulae import escape, intersection, required
from gpuprop.formulae.found_row import RowState
from gpuprop.formulae.surface_crossing import cross_surface

SEARCH_RECORDS: list = [
    *[Bound, Spot, Module, Binning, LayerMap, escape.Envelope, escape.Remaining, SearchOptions],
    *[intersection.TrackOptions, required.WayBack, RowState],
    *[intersection.StepEnd, intersection.StepEnds, intersection.Arc, intersection.FoundLeg, intersection.TrackEnd],
]
SEARCH_FORMULAE: list = [
    *[intersection.arc_of, intersection.heading_of, intersection.state_along, intersection.turn_along],
    *[intersection.distance_for_turn, intersection.start_tolerance, intersection.is_near_start],
    *[intersection.constraint_of, intersection.spot_on, intersection.binned_value, intersection.even_bin],
    *[depth_within, cross_surface, escape.bending_row, escape.never_returns],
    *[intersection.margin_at, intersection.time_along, required.usual_window, required.may_overlap, required.way_back],
]
POINTERS = ("modules", "bounds", "layer_maps", "edges", "nodes")
SEARCH = np.dtype(
    [("words", np.uint64, (len(POINTERS) + 5,)), ("rules", np.float64, (len(leaves(blank(SearchOptions))),))]
)
FOUND = np.dtype([("words", np.uint64, (len(LegColumns._fields) + len(RowColumns._fields) + 3,))])


def search_tables(search: Search) -> dict[str, np.ndarray]:
    """What the struct Search points to, in its order."""
    own = ("bending_power", "hard_losses", "required", "track_options")
    return {name: getattr(search.geometry, name) for name in POINTERS} | {name: getattr(search, name) for name in own}


def pack_search(search: Search, tables: Mapping[str, Table]) -> np.ndarray:
    addresses = [tables[name][0] for name in search_tables(search)]
    return np.array(([*addresses, tables["track_options"][1]], leaves(search.rules)), SEARCH)


def pack_found(found: SearchResult, first_row: Array, states: Array, address_of: Callable[[Array], int]) -> np.ndarray:
    addresses = [0 if array is NO_FAILURES else address_of(array) for array in (*found.legs, *found.rows)]
    return np.array(([*addresses, address_of(first_row), address_of(states), states.shape[1]],), FOUND)
