"""The call that carries tracks to their targets."""

import inspect
from collections.abc import Mapping
from typing import Any

from gpuprop.backends import choose_backend
from gpuprop.errors import unknown
from gpuprop.fields import Field
from gpuprop.fields.named import as_field
from gpuprop.materials.catalogue import as_catalogue
from gpuprop.materials.material import Material
from gpuprop.materials.particles import Particle, find_particle
from gpuprop.result import Result
from gpuprop.sequences import Target
from gpuprop.settings import Keywords, as_flag, check_choice, check_whole, resolve_settings
from gpuprop.tracks import Tracks
from gpuprop.transport.run import Propagator


def propagate(
    tracks: Tracks,
    target: Target,
    *,
    field: Field | Any,
    material: str | Material | None = None,
    particle: str | int | Particle | None = None,
    direction: str = "auto",
    stepper: str = "cells",
    tolerance: float = 1e-4,
    path_limit: float | None = None,
    max_steps: int | None = None,
    outside: str | None = None,
    scattering: str | None = "none",
    straggling: bool | None = None,
    layer_loss: str = "mean",
    radiation: bool | None = None,
    corrections: bool = False,
    time: bool = False,
    angles: str | None = None,
    jacobian: bool = True,
    transport_jacobian: bool = False,
    materials: Mapping[str, Material] | None = None,
    precision: str = "float64",
    backend: str = "auto",
    threads: int | None = None,
    device: int | None = None,
) -> Result:
    """Carry tracks to a target, with their Jacobians and covariances. Units are mm, GeV, tesla, ns and e.

    target: a surface, which is shared or has a row for each track; a list of surfaces, taken in turn; or ``Sequences``.
    field: what ``load_field`` returns, or "2T", (Bx, By, Bz), "none" or "odd-approx".
    material: the material along every leg, except those whose target names its own ``volume``.
    particle: a name, a PDG id or a ``Particle``. Without it, the tracks' own mass and charge, or the particle that a
        result was carried as, or else a muon.
    direction: "forward", "backward", or "auto", which chooses one way per track and never tries the other.
    stepper: "cells", "paper" or "helix".
    tolerance: the error in mm that one step may make.
    path_limit, max_steps: where a leg gives up, as ``not_reached`` and ``step_limit``. Without them, that is after
        30 m and 20,000 steps (more at a tight tolerance), and a longer ``PathLength`` raises both in proportion.
    outside: beyond a map, "stop" or carry on in "zero" field. By default, the map's ``outside`` applies.
    scattering: "highland" adds multiple scattering to ``noise`` and ``covariance``. "highland-total" also counts
        layers in the logarithm of all the material so far, so that many thin layers scatter as one thick one does.
    straggling: adds the spread of the energy loss too. It is on when scattering is, unless given.
    layer_loss: a thin layer takes the "mean" or the "most_probable" energy.
    radiation: adds a muon's loss to bremsstrahlung, pairs and nuclear interactions. Left unset it is off, and a run
        warns if that leaves out over 10% of some muon's loss in a volume.
    corrections: adds the terms that matter for slow heavy particles, and for electrons below a few hundred MeV.
    time: gives tracks of five parameters a sixth, which starts at 0. Tracks of six always keep theirs.
    angles: "polar" or "slopes", for the result. Without it, the result keeps the tracks' own.
    jacobian, transport_jacobian: whether the result holds the local and the free 7x7 Jacobian.
    materials: the user's own materials by name, for ``material`` and for targets that name them.
    precision: "float32" steps in single precision. Frames and results stay float64.
    backend: "cuda", "cpu", "numpy", or "auto" for the first of these that works.
    threads, device: how many threads the cpu backend uses (default: all), and which GPU the cuda backend uses.
    """
    keywords = Keywords(
        material=material,
        particle=particle,
        direction=direction,
        stepper=stepper,
        tolerance=tolerance,
        path_limit=path_limit,
        max_steps=max_steps,
        outside=outside,
        scattering=scattering,
        straggling=straggling,
        layer_loss=layer_loss,
        radiation=radiation,
        corrections=corrections,
        time=time,
        angles=angles,
        jacobian=jacobian,
        transport_jacobian=transport_jacobian,
        materials=materials,
        precision=precision,
        backend=backend,
        threads=threads,
        device=device,
    )
    return _propagator(field, keywords)(tracks, target)


DEFAULTS = {
    name: parameter.default
    for name, parameter in inspect.signature(propagate).parameters.items()
    if parameter.default is not parameter.empty
}


def set_up(field: Field | Any, **given: Any) -> Propagator:
    """Check and resolve the keywords of ``propagate``."""
    for name in given.keys() - DEFAULTS.keys():
        raise unknown("setting", name, DEFAULTS)
    return _propagator(field, Keywords(**DEFAULTS | given))


def _propagator(field: Field | Any, given: Keywords) -> Propagator:
    # The field and the backend are looked up anew, since a map or the current device may have changed.
    resolved = as_field(field)
    own = as_catalogue(given.materials)
    check_choice("backend", given.backend)
    for name, value, least in (("threads", given.threads, 1), ("device", given.device, 0)):
        if value is not None:
            check_whole(name, value, least)
    return Propagator(
        field=resolved,
        material=own.find(given.material),
        materials=own,
        particle=None if given.particle is None else find_particle(given.particle),
        time=given.time is not None and as_flag("time", given.time),
        settings=resolve_settings(given, getattr(resolved, "outside", "stop")),
        backend=choose_backend(given.backend, given.threads, given.device),
    )
