"""The units that a table's comments state, and warnings for values that look as if in other units."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from gpuprop.errors import log, warn
from gpuprop.io.files import FilePath
from gpuprop.io.tracks.columns import QUANTITIES, TrackColumns, quantity_of
from gpuprop.io.units import UNITS, find_unit
from gpuprop.tracks import Tracks

USUAL_MOMENTUM = (0.01, 300.0)  # GeV: the median momentum of a real sample lies between these
MASSES_IN_MEV = (0.511, 105.66, 134.98, 139.57)  # the rest lie above MAX_MASS
MAX_MASS = 300.0  # GeV, above any nucleus
DIMENSIONS = ("length", "momentum", "inverse momentum", "inverse length", "angle", "time", "mass", "field")


def _stated_unit(item: str) -> tuple[str, str] | None:
    """The quantity or dimension, and the unit, of "cm", "d0=um", "d0 [um]" or "lengths in cm"."""
    if match := re.fullmatch(r"(\S+?)\s*(?:[=:\[(]|\sin\s)\s*([^\])]+)[\])]?", item):
        key = {"lengths": "length", "momenta": "momentum", "angles": "angle"}.get(match[1], quantity_of(match[1]))
        dimension = QUANTITIES[key][0] if key in QUANTITIES else key
        return (key, match[2]) if dimension in UNITS and find_unit(dimension, match[2]) else None
    return next(((dimension, item) for dimension in DIMENSIONS if find_unit(dimension, item)), None)


def commented_units(path: FilePath, lines: Sequence[str], given: Mapping[str, str]) -> dict[str, str]:
    """The units of a line like "# units: cm, GeV" above the table."""
    units: dict[str, str] = {}
    for line in lines:
        if not (match := re.match(r"\W*units?\b\s*(?:are\b|in\b)?[\s:=]*(.+)", line, re.IGNORECASE)):
            continue
        items = [item for part in re.split(r"[,;]|\band\b", match[1]) if (item := part.strip(' \t."'))]
        items = [word for item in items for word in ([item] if _stated_unit(item) else item.split())]
        stated = {_stated_unit(item) for item in items}
        own = dict(pair for pair in stated if pair)
        if len(own) == len(stated):
            log.info(f"{path}: units from the line '{line.strip()[:80]}'")
            units |= own
        elif not given:
            warn(f"{path}: the line '{line.strip()[:80]}' is not understood; give `units`, as in length=cm")
    return units


def check_units(path: FilePath, tracks: Tracks, found: TrackColumns, block: Mapping[str, np.ndarray]) -> bool:
    """Warn of values that do not suit an assumed unit. Returns False if there are no momenta to check."""
    qop = np.abs(tracks.parameters[:, 4])
    qop = qop[qop > 0]
    if not len(qop):
        return False
    momentum, key = 1 / max(np.median(qop), 1e-300), "qop=1/" if "qop" in found.column else "momentum="
    if {"momentum", "inverse momentum"} & set(found.assumed):
        start = f"{path}: the median momentum, {momentum:.4g} GeV,"
        if momentum >= USUAL_MOMENTUM[1]:
            warn(f"{start} looks a thousand times off; if so, give `units` {key}MeV")
        elif momentum <= USUAL_MOMENTUM[0]:
            warn(f"{start} is unusually low; if that is right, confirm it with `units` {key}GeV")
    if "mass" in found.assumed:
        mass = block[found.column["mass"]]
        odd = mass[(mass > MAX_MASS) | np.isclose(mass[:, None], MASSES_IN_MEV, rtol=5e-3).any(axis=1)]
        if 2 * len(odd) > np.count_nonzero(mass):
            warn(f"{path}: a mass of {odd[0]:g} GeV looks like one in MeV; give `units` mass=MeV, or mass=GeV")
    for name in ("phi", "theta"):
        if name in found.column and "angle" in found.assumed and found.factor[name] == 1:
            size = np.abs(block[found.column[name]])
            if len(odd := size[(size > 2 * np.pi + 0.1) & (size <= 360)]):
                warn(f"{path}: {name} reaches {odd.max():g} radians; for degrees give `units` angle=deg")
                break
    return True
