"""A propagation's resolved set-up, which hands tracks with all their legs to a backend."""

import dataclasses
import functools
import json
from typing import Any

import numpy as np

from gpuprop.backends import Backend
from gpuprop.backends.batch import Batch, Origins
from gpuprop.backends.magnets import kind_of
from gpuprop.backends.options import Integration, Variant, make_options
from gpuprop.backends.targets import Targets, cached_per_targets
from gpuprop.basics.arrays import Array, module_of
from gpuprop.errors import InputError
from gpuprop.fields import ConstantField, Field
from gpuprop.fields.sum import count_parts
from gpuprop.formulae.columns import columns_of
from gpuprop.formulae.kinematics import is_electron
from gpuprop.formulae.stages import Plan
from gpuprop.materials.catalogue import Catalogue
from gpuprop.materials.material import BUILT_IN, Material
from gpuprop.materials.particles import Particle
from gpuprop.result import Result
from gpuprop.sequences import Target
from gpuprop.settings import Settings
from gpuprop.surfaces import Kind
from gpuprop.surfaces.angles import NO_SLOPES, is_flat
from gpuprop.surfaces.surface import has_kind
from gpuprop.tracks import Tracks, check_tracks, common_particle, covariance_of, own_mass_and_charge
from gpuprop.transport.route import PlannedRoute, as_rows, plan_route
from gpuprop.transport.start_layer import with_start_layers
from gpuprop.transport.warnings import warn_of_neutrals_without_momentum, warn_of_propagation, warn_of_tracks_along_z
from gpuprop.version import __version__

FORWARD = np.ones((1, 1))  # the facing of tracks that have none


@dataclasses.dataclass
class Propagator:
    field: Field
    material: Material | None
    materials: Catalogue  # the user's own, for targets that name them
    particle: Particle | None  # None: the tracks' own, or else a muon
    time: bool
    settings: Settings
    backend: Backend

    def __call__(self, tracks: Tracks, target: Target) -> Result:
        check_tracks(tracks)
        return self.run(tracks, *self.prepare(tracks, target))

    def prepare(self, tracks: Tracks, target: Target) -> tuple[PlannedRoute, Batch]:
        route = plan_route(tracks, target, self.material, self.materials, self.settings.radiation)
        legs, origins = route.targets, origins_of(tracks, self.particle)
        if self.settings.start_layer:
            legs = with_start_layers(tracks, origins, route, self.materials, self.settings)
        return route, self.batch(tracks, legs, origins)

    def run(self, tracks: Tracks, route: PlannedRoute, batch: Batch) -> Result:
        result = finished(route.result(self.backend.run(batch), tracks, self.record(tracks)), self.particle)
        warn_of_propagation(tracks, batch.origins, route, self.settings, result)
        return result

    def record(self, tracks: Tracks) -> dict[str, Any]:
        """What ``result.settings`` holds."""
        particle, settings = self.particle or common_particle(tracks), self.settings
        record = {
            "version": __version__,
            "backend": self.backend.name,
            "field": self.field.name,
            "field_checksum": self.field.checksum,
            "material": self.material.name if self.material else "none",
            "mass": "per track" if self.particle is None and tracks.mass is not None else particle.mass,
            "charge": "per track" if self.particle is None and tracks.charge is not None else abs(particle.charge),
            "time": self.time or tracks.parameters.shape[1] == 6,
        }
        if definitions := _definitions(self.material, self.materials):
            record["material_definitions"] = definitions
        if (settings.angles or tracks.angles) == "slopes":
            record["angles"] = "slopes"
        return record | settings.recorded

    def plan(self, tracks: Tracks, targets: Targets) -> Plan:
        settings, given_size = self.settings, tracks.parameters.shape[1]
        wanted = (settings.derivatives or "").split(",")
        return Plan(
            size=6 if self.time else given_size,
            adds_time=self.time and given_size == 5,
            covariance=covariance_of(tracks) is not None,
            jacobian=settings.jacobian,
            transport_jacobian=settings.transport_jacobian,
            noise=settings.noise,
            volume_noise=settings.noise and targets.has_volumes,
            layers=targets.has_layers,
            chained=targets.first_leg is not None,
            merges_legs=targets.row_of is not None,
            slopes_in=tracks.angles == "slopes",
            slopes_out=(settings.angles or tracks.angles) == "slopes",
            field_parts=count_parts(self.field) if "field" in wanted else 0,
            by_energy_loss="energy_loss" in wanted,
            volume_loss="energy_loss" in wanted and targets.has_volumes,
            by_alignment="alignment" in wanted,
            cones=has_kind(tracks.surface, Kind.cone) or _has_cones(targets),
        )

    def variant(self, plan: Plan, origins: Origins, targets: Targets) -> Variant:
        settings, field = self.settings, self.field
        if settings.stepper == "helix" and (targets.has_volumes or not isinstance(field, ConstantField)):
            raise InputError("the helix stepper needs a constant field and no volume material; use stepper cells")
        dense = targets.has_volumes or targets.has_layers
        return Variant(
            precision=settings.precision,
            field=kind_of(field),
            stepper=settings.stepper,
            material=targets.has_volumes,
            electrons=dense and bool(is_electron(origins.mass).any()),
            columns=columns_of(plan),
            time=plan.time,
            noise=plan.volume_noise,
            outside_zero=not isinstance(field, ConstantField) and settings.outside == "zero",
            layer=settings.layer_loss if targets.has_layers else "",
            radiation=dense and settings.radiation,
            corrections=dense and settings.corrections,
            cones=plan.cones,
        )

    def batch(self, tracks: Tracks, targets: Targets, origins: Origins | None = None) -> Batch:
        plan, origins = self.plan(tracks, targets), origins or origins_of(tracks, self.particle)
        if plan.slopes_out:
            check_flat(targets)
        options = make_options(self.settings, self.field)
        return Batch(
            plan, Integration(self.variant(plan, origins, targets), options, self.field), len(tracks), origins, targets
        )


@cached_per_targets
def _has_cones(targets: Targets) -> bool:
    return bool(np.count_nonzero(targets.kind == float(Kind.cone)))


def origins_of(tracks: Tracks, particle: Particle | None) -> Origins:
    (mass, charge), surface = mass_and_charge(tracks, particle), tracks.surface
    return Origins(
        parameters=as_rows(tracks.parameters, 1),
        covariance=None if (covariance := covariance_of(tracks)) is None else as_rows(covariance, 2),
        mass=as_rows(mass, 0),
        charge=as_rows(charge, 0),
        start_kind=as_rows(surface.kind, 0).astype(np.float64),
        start_center=as_rows(surface.center, 1),
        start_u=as_rows(surface.u, 1),
        start_v=as_rows(surface.v, 1),
        start_size=as_rows(surface.size, 0),
        facing=FORWARD if (facing := tracks.facing) is None else as_rows(facing, 0),
    )


@functools.lru_cache(maxsize=16)
def _definitions(material: Material | None, own: Catalogue) -> str:
    """The materials that are not built in, as JSON. It is empty if there are none."""
    standard = {None, *BUILT_IN}
    defined = [vars(each) for each in dict.fromkeys([material, *own.values()]) if each not in standard]
    return json.dumps(defined) if defined else ""


def finished(result: Result, particle: Particle | None) -> Result:
    """The last step of every call, where `particle` is the one that was named."""
    if particle is not None:
        _relabel(result, particle)
    warn_of_tracks_along_z(result)
    warn_of_neutrals_without_momentum(result)
    return result


def _relabel(result: Result, particle: Particle) -> None:
    """Make the columns say what was used, so that a chained run uses it too."""
    if result.mass is not None:
        result.mass = module_of(result.mass).full(len(result), float(particle.mass))
    if result.charge is not None:
        result.charge = module_of(result.charge).sign(result.charge) * abs(particle.charge)


def mass_and_charge(tracks: Tracks, particle: Particle | None) -> tuple[Array, Array]:
    if particle is None:
        return own_mass_and_charge(tracks)
    mass, charge = np.array(float(particle.mass)), np.array(float(particle.charge))
    if tracks.charge is not None:  # a neutral stays one: its q/p may be 1/p
        charge = abs(module_of(tracks.charge).sign(tracks.charge)) * float(particle.charge)
    return mass, charge


def check_flat(targets: Targets) -> None:
    flat = is_flat(targets.kind[:, 0])
    if len(flat) > 1 and targets.surface_of is not None and not flat.all():
        flat = module_of(flat, targets.surface_of).asarray(flat)[targets.surface_of]
        flat = flat if targets.row_of is None else flat | (targets.row_of < 0)
    if not flat.all() and (targets.first_leg is None or targets.first_leg[-1]):
        raise InputError(NO_SLOPES)
