"""The call that carries tracks to their targets. ``calls.py`` has its public form."""

from collections.abc import Mapping
from typing import Any

from gpuprop.backends import choose_backend
from gpuprop.fields.named import FieldLike, as_field
from gpuprop.keywords import PROPAGATE
from gpuprop.materials.catalogue import as_catalogue
from gpuprop.materials.particles import chosen_particle, find_particle
from gpuprop.result import Result
from gpuprop.sequences import Target
from gpuprop.settings import CallSettings
from gpuprop.tracks import Tracks
from gpuprop.transport.run import Propagator


def propagate(tracks: Tracks, target: Target, *, field: FieldLike, **options: Any) -> Result:
    return make_propagator(PROPAGATE, field, options)(tracks, target)


def set_up(field: FieldLike, **given: Any) -> Propagator:
    """Check and resolve the keywords of ``propagate``."""
    return make_propagator(PROPAGATE, field, given)


def make_propagator(call: CallSettings, field: FieldLike, given: Mapping[str, object]) -> Propagator:
    # The field and the backend are looked up anew, since a map or the current device may have changed.
    field = as_field(field)
    settings, values = call.resolve(given, getattr(field, "outside", "stop"))
    own, particle = as_catalogue(values["materials"]), values["particle"]
    if values["mass"] is not None or values["charge"] is not None:
        particle = chosen_particle(particle, values["mass"], values["charge"])
    return Propagator(
        field=field,
        material=own.find(values["material"]),
        materials=own,
        particle=None if particle is None else find_particle(particle),
        time=values["time"],
        settings=settings,
        backend=choose_backend(values["backend"], values["threads"], values["device"]),
    )
