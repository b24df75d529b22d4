"""The value of --resolution, and of that key in a config."""

import os
import re
from pathlib import Path
from typing import Any

from gpuprop.errors import InputError
from gpuprop.io.units import parse_number

FORMS = "widths in mm, as in 0.015,0.05 or 0.02,none or '8=0.015,0.015 13=0.025,0.35', or a digitisation file of ACTS"


def read_resolution(given: Any, folder: Path) -> Any:
    """What ``read_detector`` takes as its resolution. A file's path starts from `folder`."""
    if isinstance(given, dict):
        return _by_volume(list(given.items()))
    if not isinstance(given, str) or _numbers(given) is not None:
        widths = _widths(given)
        return (None, None) if widths is None else widths
    if (path := folder / os.path.expanduser(given)).exists() or not re.search(r"[=,]", given):
        return path
    items = [item.partition("=") for item in re.split(r"[\s;]+", re.sub(r"\s*([=,])\s*", r"\1", given).strip("; "))]
    if not all(equals for _, equals, _ in items):
        raise InputError(f"resolution must be {FORMS}, not '{given}'")
    return _by_volume([(volume, widths) for volume, _, widths in items])


def _numbers(text: str) -> list[float | str] | None:
    words = [word.strip() for word in text.split(",")]
    values = [word if word.lower() == "none" else parse_number(word) for word in words]
    return None if None in values else [value for value in values if value is not None]


def _widths(given: Any) -> Any:
    from gpuprop.io.detectors.resolution import widths_from

    if isinstance(given, str) and (values := _numbers(given)):
        given = values if len(values) > 1 else values[0]
    return widths_from(given)


def _by_volume(items: list[tuple[str, Any]]) -> dict[int, Any]:
    widths = {}
    for volumes, given in items:
        for volume in volumes.split(","):
            if not volume.strip().isdecimal():
                raise InputError(f"resolution must be {FORMS}, and '{volume}' is no number of a volume")
            if int(volume) in widths:
                raise InputError(f"the resolution names the volume {int(volume)} twice")
            widths[int(volume)] = _widths(given)
    return widths
