"""The resolution that a detector is given as it is read."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from gpuprop.detector.parts import Parts
from gpuprop.errors import InputError, warn
from gpuprop.io.detectors.acts_digitisation import read_digitisation
from gpuprop.io.detectors.ids import decode
from gpuprop.io.files import FilePath, blaming
from gpuprop.surfaces.frame import Kind
from gpuprop.surfaces.measuring import Widths, as_resolution

ResolutionLike = Widths | Mapping[int, Widths | None] | Mapping[tuple[int, ...], Widths | None] | FilePath


def with_resolution(parts: Parts, given: ResolutionLike | None) -> Parts:
    """The parts with these widths on their sensitive surfaces. The stereo angles stay."""
    if given is None:
        return parts
    if thick := [each.name for each in parts.volumes.logicals if each.gives_row] if parts.volumes else []:
        names = ", ".join(thick[:3]) + ", ..." * (len(thick) > 3)
        warn(f"sensitive volumes that are neither thin nor straws take no resolution, and give no hits: {names}")
    if isinstance(given, str | os.PathLike):
        return parts._replace(resolution=read_digitisation(given, parts))
    if not isinstance(given, Mapping):
        return parts._replace(resolution=_on_kinds(given, parts.kind))
    widths = np.full((len(parts.kind), 2), np.nan) if parts.resolution is None else parts.resolution.copy()
    volumes = np.array([decode(number).volume for number in parts.geometry_id.tolist()])
    known, seen = np.unique(volumes[parts.sensitive]).tolist(), set()
    for key, pair in given.items():
        for volume in key if isinstance(key, tuple) else (key,):
            if volume not in known:
                raise InputError(f"the resolution names the volume {volume!r}, but {_listed(known)}")
            if volume in seen:
                raise InputError(f"the resolution names the volume {volume} twice")
            seen.add(volume)
            with blaming(f"volume {volume}"):
                widths[volumes == volume] = _on_kinds(pair, parts.kind[volumes == volume])
    return parts._replace(resolution=widths)


def widths_from(given: Any) -> Any:
    """A width or a pair as TOML and flags have it. They have no None, and so say "none" or nan."""
    values = given if isinstance(given, list) else [given]
    widths = [None if isinstance(value, str) and value.lower() == "none" else value for value in values]
    if not all(width is None or type(width) in (int, float) for width in widths) or len(widths) not in (1, 2):
        raise InputError(f'resolution must be one or two widths in mm, each a number or "none", not {given!r}')
    if isinstance(given, list) and len(widths) == 1:
        raise InputError(
            f'resolution must be one number or a pair; for one direction alone, write [{given[0]}, "none"]'
        )
    return widths if isinstance(given, list) else widths[0]


def _on_kinds(pair: Widths | None, kinds: np.ndarray) -> np.ndarray:
    widths = (None, None) if pair is None else pair
    if as_resolution(widths, Kind.plane).ndim != 1:
        raise InputError("a file's resolution is one width or a pair, for all surfaces or for each volume")
    return np.broadcast_to(as_resolution(widths, kinds), (len(kinds), 2))


def _listed(volumes: list[int]) -> str:
    if not any(volumes):
        return "only the ids of ACTS have volumes"
    return f"the sensitive surfaces are in the volumes {', '.join(map(str, volumes))}"
