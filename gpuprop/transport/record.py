"""The resolved settings of a propagation, as its result carries them."""

import functools
import json
from typing import Any

from gpuprop.fields import Field
from gpuprop.materials.catalogue import Catalogue
from gpuprop.materials.material import BUILT_IN, Material
from gpuprop.materials.particles import Particle
from gpuprop.settings import Settings
from gpuprop.tracks import Tracks, common_particle
from gpuprop.version import __version__

NOT_RECORDED = {"angles", "warn_of_radiation", "lift_limits", "lift_steps"}


def record_settings(
    tracks: Tracks,
    settings: Settings,
    *,
    backend: str,
    field: Field,
    material: Material | None,
    own: Catalogue,
    particle: Particle | None,
    time: bool,
) -> dict[str, Any]:
    """Without `particle`, the tracks' own mass and charge were used, or else those of their common particle."""
    used, definitions = particle or common_particle(tracks), _definitions(material, own)
    return {
        "version": __version__,
        "backend": backend,
        "field": field.name,
        "field_checksum": field.checksum,
        "material": material.name if material else "none",
        **({"material_definitions": definitions} if definitions else {}),
        "mass": "per track" if particle is None and tracks.mass is not None else used.mass,
        "charge": "per track" if particle is None and tracks.charge is not None else abs(used.charge),
        "time": time,
        **({"angles": "slopes"} if (settings.angles or tracks.angles) == "slopes" else {}),
        **{name: "none" if each is None else each for name, each in vars(settings).items() if name not in NOT_RECORDED},
    }


@functools.lru_cache(maxsize=16)
def _definitions(material: Material | None, own: Catalogue) -> str:
    """The materials that are not built in, as JSON. It is empty if there are none."""
    standard = {None, *BUILT_IN}
    defined = [vars(each) for each in dict.fromkeys([material, *own.values()]) if each not in standard]
    return json.dumps(defined) if defined else ""
