"""The call that carries tracks through a whole detector.

A backend first finds each track's crossings, with the free state alone. The legs that it found then run as those of
``propagate`` do, and so every row is written once, in its final place.
"""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from gpuprop.backends.batch import Origins
from gpuprop.backends.options import Integration, make_options
from gpuprop.backends.search import Search, SearchOptions, SearchResult, first_legs
from gpuprop.backends.targets import Targets
from gpuprop.basics.arrays import Array, module_of
from gpuprop.basics.records import blank, leaves, refilled
from gpuprop.detector.detector import (
    Detector,
    check_navigable,
    geometry_of,
    materials_of_geometry,
    parts_of,
    surfaces_at,
)
from gpuprop.detector.geometry import Module
from gpuprop.errors import check_type
from gpuprop.fields.named import FieldLike
from gpuprop.formulae.intersection import FoundLeg, TrackEnd
from gpuprop.keywords import NAVIGATE
from gpuprop.materials.coefficients import coefficient_table, radiation_terms
from gpuprop.materials.material import Material
from gpuprop.materials.table import tabulate_materials
from gpuprop.result import Ends, Result, deferred_result
from gpuprop.settings import PATH_LIMIT, CallSettings
from gpuprop.tracks import Tracks, check_tracks, passing_columns
from gpuprop.transport.envelope import envelope_of
from gpuprop.transport.propagate import make_propagator
from gpuprop.transport.restart import start_modules
from gpuprop.transport.run import Propagator, finished, origins_of
from gpuprop.transport.warnings import warn_of_navigation

LOOSEST_SEARCH = 1e-4  # mm: a looser tolerance makes the rows less exact, but does not change which there are


def navigate(tracks: Tracks, detector: Detector, *, field: FieldLike, **options: Any) -> Result:
    return make_navigator(NAVIGATE, detector, field, options)(tracks)


def set_up_navigation(detector: Detector, field: FieldLike, **given: Any) -> "Navigator":
    """Check and resolve the keywords of ``navigate``."""
    return make_navigator(NAVIGATE, detector, field, given)


def make_navigator(call: CallSettings, detector: Detector, field: FieldLike, given: Mapping[str, Any]) -> "Navigator":
    check_type("detector", detector, Detector, "a gpuprop.Detector, or what read_detector returns")
    check_navigable(detector)
    options = dict(given)
    if options.get("direction") == "auto":  # a config may serve propagate too
        options["direction"] = "forward"
    if options.get("path_limit") is None and (across := 2 * geometry_of(detector).span) > PATH_LIMIT:
        options["path_limit"] = across  # so that a straight track leaves, also from some way outside
    return Navigator(detector, make_propagator(call, field, options))


@functools.lru_cache(maxsize=4)
def _tabulate(detector: Detector, volume: Material | None, radiation: bool, interactions: bool) -> Targets:
    """The detector as targets that no leg points to yet. The volume's material is the table's last."""
    geometry, filling = geometry_of(detector), tabulate_materials([volume])
    materials = np.vstack([geometry.materials, coefficient_table(filling)])
    has_layers, has_volumes = interactions and bool(geometry.layer.any()), interactions and volume is not None
    if radiation and (has_layers or has_volumes):
        series = [radiation_terms(material_table) for material_table in (materials_of_geometry(detector), filling)]
        materials = np.hstack([materials, np.vstack(series)])
    placement = refilled(blank(Module), geometry.modules.T).placement
    return Targets(
        **{name: np.column_stack(leaves(column)) for name, column in placement._asdict().items()},
        thickness=geometry.thickness,
        layer=geometry.layer if has_layers else np.zeros((1, 1)),
        volume=np.full((1, 1), len(materials) - 1.0 if has_volumes else 0.0),
        materials=materials,
        has_layers=has_layers,
        has_volumes=has_volumes,
    )


@dataclasses.dataclass
class Navigator:
    detector: Detector
    propagator: Propagator

    def __call__(self, tracks: Tracks, start_ids: Array = None) -> Result:
        """`start_ids` stands in for the tracks' own geometry_id."""
        run, settings = self.propagator, self.propagator.settings
        check_tracks(tracks)
        origins = origins_of(tracks, run.particle)
        table = _tabulate(self.detector, run.material, settings.radiation, settings.interactions)
        found = run.backend.find(self._search(tracks, origins, table, start_modules(tracks, self.detector, start_ids)))
        legs = _with_legs(table, found)
        result = self._result(tracks, run.backend.run(run.batch(tracks, legs, origins)), found)
        warn_of_navigation(self.detector, run.material, settings, origins, legs, result)
        return finished(result, run.particle)

    def _search(self, tracks: Tracks, origins: Origins, table: Targets, start_module: np.ndarray) -> Search:
        """The search always uses float64 and the cells stepper, so that neither setting changes what is crossed."""
        run, settings = self.propagator, self.propagator.settings
        tolerance = min(settings.tolerance, LOOSEST_SEARCH)
        bare = {"scattering": "none", "straggling": False, "jacobian": False, "transport_jacobian": False}
        exact = settings.replace(precision="float64", stepper="cells", tolerance=tolerance, **bare)
        searcher = dataclasses.replace(run, settings=exact)
        plan = searcher.plan(tracks, table)
        variant = searcher.variant(plan, origins, table)._replace(columns=(), time=False)
        geometry = geometry_of(self.detector)
        envelope, bending_power = envelope_of(geometry, run.field)
        rules = SearchOptions(
            volume=table.volume.item(),
            volume_inverse_x0=1 / run.material.radiation_length if run.material else 0.0,
            most_rows=min(settings.max_crossings or math.inf, 1e300),
            most_turn=min(math.tau * settings.max_turns, 1e300),
            all_rows=float(settings.rows == "all"),
            envelope=envelope,
        )
        integration = Integration(variant, make_options(searcher.settings, run.field), run.field)
        return Search(
            plan, integration, len(tracks), origins, geometry, table.materials, rules, start_module, bending_power
        )

    def _result(self, tracks: Tracks, arrays: dict[str, Array], found: SearchResult) -> Result:
        xp, parts = module_of(arrays["status"]), parts_of(self.detector)
        legs, ends = FoundLeg(*found.legs.T), refilled(blank(TrackEnd), found.ends.T)
        rows, crossings = np.flatnonzero(legs.is_row != 0), ends.rows.astype(np.int64)
        surface, track = legs.surface[rows].astype(np.intp), np.arange(len(tracks)).repeat(crossings)
        columns = {
            "track": track,
            "geometry_id": parts.geometry_id[surface],
            "sensitive": parts.sensitive[surface],
            "edge_distance": legs.edge_distance[rows],
            "x_over_x0": legs.x_over_x0[rows],
        }
        result = deferred_result(
            arrays | {name: xp.asarray(column) for name, column in columns.items()},
            functools.partial(surfaces_at, self.detector, surface),
            passing_columns(tracks, track),
            self.propagator.record(tracks),
        )
        each = ends.status.astype(np.uint8), np.column_stack(leaves(ends.state)), ends.path_length.copy()
        result.ends = Ends(*map(xp.asarray, (*each, ends.x_over_x0.copy(), crossings)))
        return result


def _with_legs(table: Targets, found: SearchResult) -> Targets:
    legs = FoundLeg(*found.legs.T)
    is_row = legs.is_row != 0
    return dataclasses.replace(
        table,
        first_leg=first_legs(found.ends),
        surface_of=legs.surface.astype(np.int64),
        slab_of=legs.slab.astype(np.int64),
        row_of=np.where(is_row, np.cumsum(is_row) - 1, -1),
        length=legs.length[:, None].copy(),
    )
