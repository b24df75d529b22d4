"""What a muon's radiation needs of a table of materials. It is worked out only for the runs that ask."""

import dataclasses
import functools
import weakref
from collections.abc import Callable

import numpy as np

from gpuprop.backends.targets import Targets
from gpuprop.basics.constants import MUON_MASS
from gpuprop.formulae.energy_loss import mean_loss
from gpuprop.formulae.kinematics import species_of
from gpuprop.formulae.loss_model import LossModel
from gpuprop.materials.coefficients import Coefficients, coefficient_table, radiation_terms
from gpuprop.materials.material import Material
from gpuprop.materials.table import MaterialTable, tabulate_materials
from gpuprop.transport.route import Route

NOTABLE_SHARE = 0.1  # of a muon's whole loss
LEAST_NOTABLE, MOST_NOTABLE = 10.0, 1e4  # GeV: every material reaches that share between these momenta

_wide_targets: weakref.WeakKeyDictionary[Targets, Targets] = weakref.WeakKeyDictionary()
_wide_tables: dict[int, np.ndarray] = {}
_notable_momenta: dict[int, np.ndarray] = {}


def _kept(store: dict[int, np.ndarray], table: np.ndarray, make: Callable[[], np.ndarray]) -> np.ndarray:
    """A table of materials serves many routes, so what follows from it is kept for as long as it lives."""
    if id(table) not in store:
        store[id(table)] = make()
        weakref.finalize(table, store.pop, id(table), None)
    return store[id(table)]


def radiating_targets(route: Route) -> Targets:
    """The route's targets, with the radiative series in their table of materials."""
    targets, table = route.targets, route.targets.materials
    if targets not in _wide_targets:
        wide = _kept(
            _wide_tables, table, lambda: np.hstack([table, radiation_terms(tabulate_materials(route.materials))])
        )
        _wide_targets[targets] = dataclasses.replace(targets, materials=wide)
    return _wide_targets[targets]


def notable_momenta(route: Route, rows: np.ndarray) -> np.ndarray:
    """For rows of the table of materials, the momentum above which radiation is a notable share of a muon's loss."""
    table = route.targets.materials
    known = _kept(_notable_momenta, table, lambda: np.full(len(table), np.nan))
    if len(new := np.unique(rows[np.isnan(known[rows])])):
        terms = radiation_terms(tabulate_materials([route.materials[row] for row in new]))
        known[new] = _bisect(Coefficients(*table[new].T, *terms.T))
    return known[rows]


@functools.lru_cache(64)
def notable_momentum(material: Material) -> float:
    return float(notable_momenta_of(tabulate_materials([material]))[0])


def notable_momenta_of(material_table: MaterialTable) -> np.ndarray:
    return _bisect(Coefficients(*coefficient_table(material_table).T, *radiation_terms(material_table).T))


def _bisect(c: Coefficients) -> np.ndarray:
    muon = species_of(np, np.array(MUON_MASS), np.array(1.0))
    low, high = np.full_like(c.strength, LEAST_NOTABLE), np.full_like(c.strength, MOST_NOTABLE)
    for _ in range(14):
        middle = np.sqrt(low * high)
        part, whole = (mean_loss(np, 1 / middle, muon, c, model=LossModel(radiation=on)).rate for on in (False, True))
        above = part < (1 - NOTABLE_SHARE) * whole
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return np.where(c.strength > 0, high, np.inf)
