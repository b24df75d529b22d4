"""The public ``propagate`` and ``navigate``, which read names and files and leave the rest to transport."""

import functools
import inspect
import os
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from gpuprop.detector.detector import Detector
from gpuprop.fields import Field
from gpuprop.fields.named import named_field
from gpuprop.materials.particles import chosen_particle
from gpuprop.result import Result
from gpuprop.surfaces import Surface
from gpuprop.tracks import Tracks
from gpuprop.transport.navigate import navigate as navigate_objects
from gpuprop.transport.propagate import propagate as propagate_objects
from gpuprop.transport.repeats import propagate_or_repeat

Call = TypeVar("Call", bound=Callable[..., Result])
AS_ON_THE_COMMAND_LINE = """
field may also be a map's file. That is read at every call, so use ``load_field`` in a loop.
mass, charge: in GeV and e, in place of ``particle``. The charge is a magnitude, and is 1 by default.
"""


def _extending(inner: Callable[..., Result]) -> Callable[[Call], Call]:
    """Show the inner call's keywords and text to ``help`` and ``inspect.signature``, with the outer call's own."""

    def extend(outer: Any) -> Any:
        signature = inspect.signature(outer)
        own = {name: each for name, each in signature.parameters.items() if each.kind != each.VAR_KEYWORD}
        merged = {**inspect.signature(inner).parameters, **own}
        outer.__signature__ = signature.replace(parameters=sorted(merged.values(), key=lambda each: each.kind))
        outer.__doc__ = f"{inspect.getdoc(inner)}\n\n{inspect.getdoc(outer)}{AS_ON_THE_COMMAND_LINE}"
        return outer

    return extend


@_extending(propagate_objects)
def propagate(
    tracks: Tracks, target: Any, *, field: Any, mass: float | None = None, charge: float | None = None, **options: Any
) -> Result:
    """A surface may also be named as on the command line, alone or in a list: "cylinder:r=1000", "plane:z=50"."""
    if isinstance(target, (list, tuple)):
        target = [_surface(each) for each in target]
    if mass is not None or charge is not None:
        options["particle"] = chosen_particle(options.get("particle"), mass, charge)
    return propagate_or_repeat(tracks, _surface(target), _field(field), options)


@_extending(navigate_objects)
def navigate(
    tracks: Tracks,
    detector: Detector | str | os.PathLike[str],
    *,
    field: Any,
    mass: float | None = None,
    charge: float | None = None,
    **options: Any,
) -> Result:
    """detector may also be its file. That is read at every call, so use ``read_detector`` in a loop."""
    if isinstance(detector, str | os.PathLike):
        from gpuprop.io.detectors.read import read_detector

        detector = read_detector(detector)
    if mass is not None or charge is not None:
        options["particle"] = chosen_particle(options.get("particle"), mass, charge)
    return navigate_objects(tracks, detector, field=_field(field), **options)


# The readers are imported when needed, so that a call with objects loads no file library.
def _surface(given: Any) -> Any:
    if isinstance(given, Surface) or not isinstance(given, str | Mapping):
        return given
    from gpuprop.io.surface_names import as_surface

    return as_surface(given)


# ``named_field`` copies a constant field, since its caller may edit it. Nobody sees these.
_named = functools.lru_cache(maxsize=64)(named_field)


def _field(given: Any) -> Field:
    if type(given) is not str and isinstance(given, Field):
        return given
    field = _named(given) if type(given) is str else named_field(given)
    if field is not None:
        return field
    from gpuprop.io.fields.load import load_field

    return load_field(given)
