"""What kernels/navigation/ takes from Python: records, formulae, and the struct Search of module.h."""

from collections.abc import Callable

import numpy as np

from gpuprop.backends.search import Rules, Search
from gpuprop.detector.bounds import Bound, Spot, depth_within
from gpuprop.detector.geometry import Binning, LayerMap, Module
from gpuprop.formulae import encounter
from gpuprop.formulae.layer import layer_length

SEARCH_RECORDS: list = [
    *[Bound, Spot, Module, Binning, LayerMap, Rules],
    *[encounter.Node, encounter.Stride, encounter.Arc, encounter.FoundLeg, encounter.TrackEnd],
]
SEARCH_FORMULAE: list = [
    *[encounter.arc_of, encounter.heading_of, encounter.state_along, encounter.turn_along],
    encounter.distance_for_turn,
    *[encounter.constraint_of, encounter.spot_on, encounter.binned_value, encounter.even_bin],
    *[depth_within, layer_length],
]
POINTERS = ("modules", "bounds", "layer_maps", "edges", "nodes")
SEARCH = np.dtype([("addresses", np.uint64, (len(POINTERS),)), ("rules", np.float64, (len(Rules._fields),))])


def pack_search(search: Search, address_of: Callable[[np.ndarray], int]) -> np.ndarray:
    return np.array(([address_of(getattr(search.geometry, name)) for name in POINTERS], list(search.rules)), SEARCH)
