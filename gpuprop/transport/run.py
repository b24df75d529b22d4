"""A propagation's resolved set-up, which sorts tracks into legs that are alike and hands them to a backend."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gpuprop.backends import Backend
from gpuprop.basics.arrays import Array, module_of, to_host
from gpuprop.basics.constants import ELECTRON_MASS
from gpuprop.errors import InputError
from gpuprop.fields import ConstantField, Field
from gpuprop.formulae.plan import Leg, Plan
from gpuprop.materials.catalogue import Catalogue
from gpuprop.materials.material import Material, coefficients, find_material
from gpuprop.materials.particles import MUON, Particle
from gpuprop.result import Result
from gpuprop.sequences import Arrays, Target, as_sequences, follow
from gpuprop.settings import Settings
from gpuprop.surfaces import Surface
from gpuprop.tracks import Tracks, check_tracks, with_time
from gpuprop.transport.doubts import warn_of_doubts
from gpuprop.transport.record import record_settings
from gpuprop.transport.route import plan_route

SENSE = {"auto": 0.0, "forward": 1.0, "backward": -1.0}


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
        if self.time:
            tracks = with_time(tracks)
        route = plan_route(tracks, target, self.material, self.materials)
        if isinstance(target, Surface):
            arrays = self._run(tracks, target)
        else:
            arrays = follow(tracks, as_sequences(target, len(tracks)), self._run)
        record = record_settings(
            tracks,
            self.settings,
            backend=self.backend.name,
            field=self.field,
            material=self.material,
            own=self.materials,
            particle=self.particle,
        )
        result = route.result(arrays, tracks, record)
        if self.particle is not None:
            self._relabel(result, self.particle)
        warn_of_doubts(tracks, route, result)
        return result

    @staticmethod
    def _relabel(result: Result, particle: Particle) -> None:
        """Make the columns say what was used, so that a chained run uses it too."""
        if result.mass is not None:
            result.mass = module_of(result.mass).full(len(result), float(particle.mass))
        if result.charge is not None:
            result.charge = module_of(result.charge).sign(result.charge) * abs(particle.charge)

    def _particles(self, tracks: Tracks) -> tuple[Array, Array]:
        particle = self.particle or MUON
        mass, charge = np.array(float(particle.mass)), np.array(float(particle.charge))
        if self.particle is None:
            return mass if tracks.mass is None else tracks.mass, charge if tracks.charge is None else tracks.charge
        if tracks.charge is not None:  # a neutral stays one: its q/p may be 1/p
            charge = abs(module_of(tracks.charge).sign(tracks.charge)) * float(particle.charge)
        return mass, charge

    def _run(self, tracks: Tracks, target: Surface) -> Arrays:
        count, settings = len(tracks), self.settings
        mass, charge = self._particles(tracks)
        inputs = {
            "parameters": _table(tracks.parameters, 1),
            "mass": _table(mass, 0),
            "charge": _table(charge, 0),
            "thickness": _table(target.thickness, 0),
            "sense": np.array([[SENSE[settings.direction]]]),
            "noise_weights": np.array([[settings.scattering != "none", settings.straggling]], float),
        }
        if tracks.covariance is not None:
            inputs["covariance"] = _table(tracks.covariance, 2)
        for role, surface in (("start", tracks.surface), ("target", target)):
            inputs.update({f"{role}_{name}": _table(getattr(surface, name), 1) for name in ("center", "u", "v")})
            inputs[f"{role}_size"] = _table(surface.size, 0)

        dense = self.material is not None or any(names.ndim or names.item() for names in (target.volume, target.layer))
        electron = _is_electron(mass) if dense else np.array(False)
        results: Arrays = {}
        for traits, rows in _groups([tracks.surface.kind, target.kind, electron, target.volume, target.layer]):
            if rows is None:
                return self.backend.run(self._leg(inputs, count, target, *traits))
            chosen = {name: a if len(a) == 1 else a[module_of(a).asarray(rows)] for name, a in inputs.items()}
            for name, array in self.backend.run(self._leg(chosen, len(rows), target, *traits)).items():
                xp = module_of(array)
                if name not in results:
                    results[name] = xp.empty((count, *array.shape[1:]), array.dtype)
                results[name][xp.asarray(rows)] = array
        return results

    def _leg(
        self, inputs: Arrays, count: int, target: Surface, start: int, end: int, electron: bool, *names: str
    ) -> Leg:
        own, settings = {**self.materials, **target._materials}, self.settings
        volume = find_material(names[0], own) if names[0] else self.material
        layer = find_material(names[1] or None, own)
        if settings.stepper == "helix" and (volume or not isinstance(self.field, ConstantField)):
            raise InputError("the helix stepper needs a constant field and no volume material; use stepper cells")
        for name, material in (("volume_material", volume), ("layer_material", layer)):
            if material:
                inputs = {**inputs, name: np.array([coefficients(material)])}
        plan = Plan(
            start=start,
            target=end,
            size=inputs["parameters"].shape[1],
            covariance="covariance" in inputs,
            jacobian=settings.jacobian,
            transport_jacobian=settings.transport_jacobian,
            noise=settings.noise,
            material=volume is not None,
            layer=settings.layer_loss if layer else "",
            electron=bool(electron and (volume or layer)),
        )
        return Leg(plan, count, inputs, self.field, volume, layer, settings)


def _table(array: Array, rank: int) -> Array:
    """A quantity as a backend takes it: one row a track, or a single row that serves all."""
    if array.ndim == rank:
        return array.reshape(1, -1)
    if not array.flags.c_contiguous:
        array = module_of(array).ascontiguousarray(array[:1] if array.strides[0] == 0 else array)
    return array.reshape(len(array), array.shape[-1] ** rank)


def _is_electron(mass: Array) -> np.ndarray:
    electron = abs(mass - ELECTRON_MASS) < 0.03 * ELECTRON_MASS
    return np.asarray(to_host(electron) if electron.any() else False)


def _groups(traits: Sequence[np.ndarray]) -> Iterator[tuple[list[Any], np.ndarray | None]]:
    """Each combination of values that occurs, with its rows; None stands for all rows."""

    def values_at(row: int) -> list[Any]:
        return [trait.item(row * trait.ndim) if trait.size else trait.dtype.type().item() for trait in traits]

    varying = [trait for trait in traits if trait.size > 1 and (trait != trait[0]).any()]
    if not varying:
        yield values_at(0), None
        return
    left = np.arange(len(varying[0]))
    while len(left):
        alike = np.logical_and.reduce([trait[left] == trait[left[0]] for trait in varying])
        yield values_at(left[0]), left[alike]
        left = left[~alike]
