"""The call that carries tracks through a whole detector.

A backend first finds each track's crossings, with the free state alone. The legs that it found then run as those of
``propagate`` do, and so every row is written once, in its final place.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from gpuprop.backends.base import allocate
from gpuprop.backends.batch import Origins
from gpuprop.backends.found import SearchResult
from gpuprop.backends.options import Integration, make_options
from gpuprop.backends.search import Sampling, Search, SearchOptions
from gpuprop.backends.targets import Targets
from gpuprop.basics.arrays import Array, module_of, to_host
from gpuprop.basics.records import blank, leaves, refilled
from gpuprop.detector.detector import (
    Detector,
    check_navigable,
    geometry_of,
    materials_of_geometry,
    parts_of,
    surfaces_at,
)
from gpuprop.detector.geometry import Geometry, Module
from gpuprop.errors import InputError, check_type
from gpuprop.fields.named import FieldLike
from gpuprop.formulae.found_row import row_plan
from gpuprop.formulae.intersection import TrackEnd, TrackOptions
from gpuprop.formulae.random_numbers import words_of
from gpuprop.keywords import NAVIGATE
from gpuprop.materials.coefficients import coefficient_table, radiation_terms
from gpuprop.materials.material import Material
from gpuprop.materials.table import tabulate_materials
from gpuprop.result import Ends, Result, deferred_result
from gpuprop.settings import PATH_LIMIT, CallSettings
from gpuprop.surfaces import PathLength, Surface
from gpuprop.surfaces.curvilinear import as_planes
from gpuprop.surfaces.table import join
from gpuprop.tracks import Tracks, check_tracks, covariance_of, passing_columns
from gpuprop.transport import near_misses
from gpuprop.transport.envelope import envelope_of, widened
from gpuprop.transport.propagate import make_propagator
from gpuprop.transport.required import HitModules, required_surfaces, with_targets
from gpuprop.transport.restart import NO_MODULE, StartRows, crossed_outside_bounds, start_modules
from gpuprop.transport.route import PlannedRoute, plan_route
from gpuprop.transport.run import Propagator, check_flat, finished, origins_of
from gpuprop.transport.through import check_settings_for_hits
from gpuprop.transport.volumes import legs_in_volumes, row_surfaces, rows_without_derivatives, volume_rows
from gpuprop.transport.warnings import warn_of_navigation, warn_of_overlaps, warn_of_own_layers

TOLERANCE_IN_VOLUMES = (
    1e-5  # mm. Tracks often graze a face, and at half a degree an error along it is 100 times larger.
)
LOOSEST_SEARCH = 1e-4  # mm: a looser tolerance makes the rows less exact, but does not change which there are
NEARLY_ALL = 0.99  # of a track's path: where it has errors even if it stops
TARGET_ID = 2**64 - 1  # the geometry_id of a row on a target that is not one of the detector's surfaces
NO_MARGIN, VACUUM_ROW = np.zeros((1, 3)), np.zeros((1, 1))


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
    if parts_of(detector).volumes and options.get("precision") != "float32":
        options.setdefault("tolerance", TOLERANCE_IN_VOLUMES)
    return Navigator(detector, make_propagator(call, field, options))


@functools.lru_cache(maxsize=4)
def _tabulate(detector: Detector, volume: Material | None, radiation: bool) -> Targets:
    """The detector's surfaces and materials, as targets that no leg points to yet. The volume's material comes last."""
    geometry, filling = geometry_of(detector), tabulate_materials([volume])
    materials = np.vstack([geometry.materials, coefficient_table(filling)])
    if radiation:
        series = [radiation_terms(material_table) for material_table in (materials_of_geometry(detector), filling)]
        materials = np.hstack([materials, np.vstack(series)])
    placement = refilled(blank(Module), geometry.modules.T).placement
    return Targets(
        **{name: np.column_stack(leaves(column)) for name, column in placement._asdict().items()},
        thickness=geometry.thickness,
        layer=geometry.layer,
        volume=np.full((1, 1), len(materials) - 1.0 if volume else 0.0),
        materials=materials,
        has_layers=bool(geometry.layer.any()),
        has_volumes=volume is not None or geometry.volumes is not None,
    )


class Guidance(NamedTuple):
    """What a call tells the search of each track. An array has a row for each track, or one for all."""

    hits: HitModules | None = None
    target: np.ndarray | None = None  # the module that it ends on
    added: PlannedRoute | None = None  # surfaces that count as modules, after the detector's own and its exits
    start_module: np.ndarray = NO_MODULE
    margin: np.ndarray = NO_MARGIN  # the terms of a polynomial in the path length
    start_outside: np.ndarray | None = None  # as required_surfaces takes it
    sampling: Sampling | None = None


class FoundLegs(NamedTuple):
    legs: Targets  # for the transport
    found: SearchResult


@dataclasses.dataclass
class Navigator:
    detector: Detector
    propagator: Propagator
    always_transports: bool = False  # so that rows without derivatives have the bits of those with them
    warns_of_overlaps: bool = True  # a job counts those of all its chunks instead

    def __call__(
        self,
        tracks: Tracks,
        start: StartRows | None = None,
        through: HitModules | None = None,
        to: Surface | np.ndarray | int | None = None,
    ) -> Result:
        """`start` stands in for the tracks' own columns. Whole numbers in `to` are rows of the detector."""
        check_tracks(tracks)
        guidance, origins = self.guidance(tracks, start, through, to), origins_of(tracks, self.propagator.particle)
        run = self._run_within_errors if self.propagator.settings.margin_sigmas else self._run
        return self.checked(tracks, origins, guidance, *run(tracks, origins, guidance))

    def guidance(
        self, tracks: Tracks, start: StartRows | None, through: HitModules | None, to: Surface | np.ndarray | int | None
    ) -> Guidance:
        settings = self.propagator.settings
        if through is not None:
            check_settings_for_hits(settings)
        start = start or StartRows.of(tracks)
        modules = start_modules(tracks, self.detector, start.geometry_id)
        outside = crossed_outside_bounds(start, modules) if through or settings.start_layer else None
        margin = np.array([[settings.margin, 0.0, 0.0]])
        return Guidance(through, *self.target_modules(tracks, to), modules, margin, outside)

    def checked(self, tracks: Tracks, origins: Origins, guidance: Guidance, legs: Targets, result: Result) -> Result:
        """The last step of a call, which gives its warnings."""
        run, settings = self.propagator, self.propagator.settings
        vars(result)["_detector"] = self.detector
        warn_of_navigation(self.detector, run.material, guidance.added, settings, origins, legs, result)
        warn_of_own_layers(tracks, guidance.added, settings, legs)
        if self.warns_of_overlaps and result.ends is not None and result.ends.overlaps is not None:
            warn_of_overlaps([to_host(result.ends.overlaps)])
        return finished(result, run.particle)

    def _run(self, tracks: Tracks, origins: Origins, guidance: Guidance) -> tuple[Targets, Result]:
        legs, found = self.search(tracks, origins, guidance, with_rows=self._needs_no_second_pass(tracks, guidance))
        arrays = found.arrays or self.propagator.backend.run(self.propagator.batch(tracks, legs, origins))
        return legs, self.result(tracks, arrays, legs, found, guidance.added)

    def no_rows(self, tracks: Tracks, legs: Targets) -> dict[str, Array]:
        """The arrays of a search of no tracks."""
        return allocate(np, row_plan(self.propagator.plan(tracks, legs)), 0)

    def _needs_no_second_pass(self, tracks: Tracks, guidance: Guidance) -> bool:
        """The search has no derivatives, one precision and one stepper, and never goes back to a required surface."""
        settings = self.propagator.settings
        derivatives = settings.jacobian or settings.transport_jacobian or settings.noise or settings.derivatives
        same_steps = settings.precision == "float64" and settings.stepper == "cells"
        required = guidance.hits is not None or guidance.target is not None or settings.start_layer
        return same_steps and not (derivatives or required or self.always_transports) and covariance_of(tracks) is None

    def _run_within_errors(self, tracks: Tracks, origins: Origins, guidance: Guidance) -> tuple[Targets, Result]:
        """Finds too many near misses, and transports again without those that are too far for their errors."""
        run, settings, seeds = self.propagator, self.propagator.settings, tracks[:]
        if covariance_of(tracks) is None:
            if not settings.noise:
                raise InputError("margin_sigmas needs errors: give the tracks a covariance, or set scattering")
            seeds.covariance = np.zeros((tracks.parameters.shape[1],) * 2)
        trial = Navigator(self.detector, dataclasses.replace(run, settings=settings.replace(max_crossings=None)))
        starts, plain = origins_of(seeds, run.particle), guidance._replace(margin=NO_MARGIN)

        ends = refilled(blank(TrackEnd), to_host(trial.search(seeds, starts, plain).found.ends).T)
        target, added = self.target_modules(seeds, PathLength(NEARLY_ALL * np.nan_to_num(ends.path_length)))
        samples = trial._run(seeds, starts, plain._replace(target=target, added=added))[1]
        margin = near_misses.widest_margin(seeds, samples, run.field, settings)

        legs, rows = trial._run(seeds, starts, guidance._replace(margin=margin))
        keep = near_misses.rows_to_keep(geometry_of(self.detector), legs, rows, settings, guidance.target is not None)
        legs = near_misses.with_only_rows(legs, keep)
        arrays = run.backend.run(run.batch(tracks, legs, origins))
        result = near_misses.kept_rows(rows, keep, arrays, settings.max_crossings)
        result.settings = run.record(tracks)
        return legs, result

    def target_modules(
        self, tracks: Tracks, to: Surface | np.ndarray | int | None
    ) -> tuple[np.ndarray | None, PlannedRoute | None]:
        if not isinstance(to, Surface):
            return None if to is None else np.atleast_1d(to), None
        run = self.propagator
        route = plan_route(tracks, to, None, run.materials, run.settings.radiation and run.settings.interactions)
        if route.targets.has_volumes:
            raise InputError("a navigation's target takes no volume; give the material that fills the detector")
        return len(geometry_of(self.detector).modules) + np.arange(1 if to.count is None else len(tracks)), route

    def _tables(self, added: PlannedRoute | None) -> tuple[Geometry, Targets]:
        run, geometry = self.propagator, geometry_of(self.detector)
        has_material = run.material or geometry.volumes or geometry.layer.any() or (added and added.targets.has_layers)
        radiates = bool(run.settings.radiation and run.settings.interactions and has_material)
        table = _tabulate(self.detector, run.material, radiates)
        if added:
            geometry, table = with_targets(geometry, table, added.targets)
            table = dataclasses.replace(
                table, thickness=geometry.thickness, layer=geometry.layer, has_layers=bool(geometry.layer.any())
            )
        if not run.settings.interactions:
            table = dataclasses.replace(table, layer=VACUUM_ROW, volume=VACUUM_ROW, has_layers=False, has_volumes=False)
        return geometry, table

    def search(self, tracks: Tracks, origins: Origins, guidance: Guidance, with_rows: bool = False) -> FoundLegs:
        """The search always uses float64 and the cells stepper, so neither setting changes what is crossed."""
        run, settings = self.propagator, self.propagator.settings
        geometry, table = self._tables(guidance.added)
        tolerance = min(settings.tolerance, LOOSEST_SEARCH)
        bare = {"scattering": "none", "straggling": False, "jacobian": False, "transport_jacobian": False}
        exact = settings.replace(precision="float64", stepper="cells", tolerance=tolerance, derivatives=None, **bare)
        searcher = dataclasses.replace(run, settings=exact)
        plan = searcher.plan(tracks, table)
        variant = searcher.variant(plan, origins, table)._replace(columns=(), time=False)
        sampling = guidance.sampling
        if sampling:  # its kernels have no noise either, but read from these what to draw
            exact = exact.replace(scattering=settings.scattering, straggling=settings.straggling)
        integration = Integration(variant, make_options(exact, run.field), run.field)
        seed_low, seed_high = words_of(sampling.seed if sampling else 0)

        envelope, bending_power = envelope_of(geometry_of(self.detector), run.field)
        widest = guidance.margin.max(axis=0, initial=0.0) @ settings.path_limit ** np.arange(3.0)
        rules = SearchOptions(
            volume=table.volume.item(),
            volume_inverse_x0=1 / run.material.radiation_length if run.material else 0.0,
            most_rows=min(settings.max_crossings or math.inf, 1e300),
            most_turn=min(math.tau * settings.max_turns, 1e300),
            most_turn_to_hit=min(math.tau * (guidance.hits.most_turns if guidance.hits else math.inf), 1e300),
            all_rows=float(settings.rows == "all"),
            sensitive_rows=float(guidance.hits is None),
            has_target=float(guidance.target is not None),
            start_layer=float(settings.start_layer),
            has_margin=float(widest > 0),
            keeps_states=float(with_rows),
            keeps_time=float(with_rows and plan.time),
            space=len(geometry.volumes.logicals) - 1.0 if geometry.volumes else 0.0,
            seed_low=float(seed_low),
            seed_high=float(seed_high),
            envelope=widened(envelope, 2 * widest),
        )
        required = required_surfaces(guidance.hits, guidance.target, guidance.start_outside)
        each = guidance.start_module[:, 0], required.first, required.counts, *guidance.margin.T
        numbers = words_of(sampling.numbers if sampling and len(tracks) else 0)
        options = np.column_stack(TrackOptions(*np.broadcast_arrays(*each, *numbers))).astype(float)
        found = run.backend.find(
            Search(
                plan,
                integration,
                len(tracks),
                origins,
                geometry,
                table.materials,
                rules,
                options,
                required.table,
                bending_power,
                ("tails" if sampling.tails else "gaussian") if sampling else "",
            )
        )
        legs = legs_in_volumes(found, table) if geometry.volumes else found.targets(table)
        if with_rows and geometry.volumes:
            found = found._replace(arrays=rows_without_derivatives(plan, legs, found, origins.parameters))
        if with_rows and plan.slopes_out:
            check_flat(legs)
        return FoundLegs(legs, found)

    def result(
        self, tracks: Tracks, arrays: dict[str, Array], legs: Targets, found: SearchResult, added: PlannedRoute | None
    ) -> Result:
        xp, parts, run, rows = module_of(arrays["status"]), parts_of(self.detector), self.propagator, found.rows
        own = (
            (parts.geometry_id, parts.sensitive) if len(self.detector) else (np.zeros(1, np.uint64), np.zeros(1, bool))
        )
        (ids, sensitive), states = (run.backend.take(column, rows.surface) for column in own), None
        make_surface = functools.partial(_detector_surfaces, self.detector, rows.surface)
        if added:
            on_target = rows.surface >= len(self.detector)
            ids, sensitive = module_of(ids).where(on_target, np.uint64(TARGET_ID), ids), sensitive & ~on_target
            states = arrays["free_parameters"][:, :6].copy() if added.has_paths else None
            make_surface = functools.partial(
                _row_surfaces, self.detector, rows.surface, added.make_surface, rows.track.copy(), states
            )
        names = {}
        if parts.volumes:
            faces = volume_rows(parts, found)
            ids[faces.on_face], sensitive[faces.on_face], names["volume"] = faces[1:]
            make_surface = functools.partial(row_surfaces, legs, states if states is None else to_host(states))
        columns = {"track": rows.track, "geometry_id": ids, "sensitive": sensitive}
        columns |= {"edge_distance": rows.edge_distance, "x_over_x0": rows.x_over_x0}
        result = deferred_result(
            arrays | {name: xp.asarray(column) for name, column in columns.items()} | names,
            make_surface,
            passing_columns(tracks, rows.track),
            run.record(tracks),
        )
        table = xp.asarray(found.ends)
        ends = refilled(blank(TrackEnd), table.T)
        result.ends = Ends(
            status=ends.status.astype(np.uint8),
            free_parameters=table[:, : len(leaves(ends.state))].copy(),
            path_length=ends.path_length.copy(),
            x_over_x0=ends.x_over_x0.copy(),
            crossings=ends.rows.astype(np.int64),
            overlaps=ends.overlaps.astype(np.int64) if parts.volumes else None,
        )
        return result


def _detector_surfaces(detector: Detector, modules: Array) -> Surface:
    return surfaces_at(detector, to_host(modules))


def _row_surfaces(
    detector: Detector, modules: Array, make_target: Callable[[], Surface], track: Array, states: Array
) -> Surface:
    """The surface of each row, where some rows are on the target. `states` are given for a path length or a point."""
    modules, track = to_host(modules), to_host(track)
    on_target = modules >= len(detector)
    own, target = surfaces_at(detector, modules[~on_target]), make_target()[track[on_target]]
    both = join([own, target], [int((~on_target).sum()), int(on_target.sum())])
    surface = both[np.argsort(np.argsort(on_target, kind="stable"))]
    return surface if states is None else as_planes(surface, states[:, :3], states[:, 3:])
