"""Which parameters of which surfaces are free. Parameter j of the detector's row i is number 6 i + j, and the field's
scale comes last.
"""

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from gpuprop.alignment_result import PARAMETERS
from gpuprop.detector.detector import Detector, known_rows, parts_of
from gpuprop.errors import InputError, unknown

FIELD, OTHERS = "field", "default"


def _names(given: Any) -> list[str]:
    words = re.split(r"[,\s]+", given) if isinstance(given, str) else given
    if not isinstance(words, Collection) or not all(isinstance(word, str) for word in words):
        raise InputError(f'`free` names parameters, as in "u,v,rw", not {given!r}')
    names = [word for word in words if word not in ("", "none")]
    for name in names:
        if name not in (*PARAMETERS, FIELD):
            raise unknown("parameter", name, (*PARAMETERS, FIELD))
    return names


def _rows(detector: Detector, given: Any, what: str) -> np.ndarray:
    """Of ids, or of text such as "0,5,20-29". A range stands for the detector's ids within it."""
    if not isinstance(given, str):
        ids = list(given) if isinstance(given, set | frozenset | range) else given
        return np.atleast_1d(known_rows(detector, ids)).ravel()
    rows: list[int] = []
    for word in filter(None, re.split(r"[,\s]+", given)):
        if not (found := re.fullmatch(r"([0-9]{1,20})(?:-([0-9]{1,20}))?", word)):
            raise InputError(f"`{what}` names surfaces by their ids, as in 0,5,20-29, not as '{word}'")
        ends, ids = [int(each) for each in found.groups(found[1])], parts_of(detector).geometry_id
        first, last = ids[known_rows(detector, ends)]
        if first > last:
            raise InputError(f"the range {word} in `{what}` runs backward")
        rows += np.flatnonzero((ids >= first) & (ids <= last)).tolist()
    return np.array(rows, np.intp)


def _by_surface(free: Any) -> Mapping[Any, Any]:
    if isinstance(free, Mapping):
        return free
    if not isinstance(free, str):
        return {OTHERS: free}
    words = re.sub(r"\s*([,=])\s*", r"\1", free).split()
    own = dict(word.split("=", 1) for word in words if "=" in word)
    return {OTHERS: ",".join(word for word in words if "=" not in word), **own}


def free_parameters(detector: Detector, free: Any, fixed: Any) -> np.ndarray:
    """A flag for each parameter."""
    choices, sensitive = _by_surface(free), parts_of(detector).sensitive
    common = _names(choices.get(OTHERS, ""))
    flags = np.outer(sensitive, np.isin(PARAMETERS, common))
    for ids, given in choices.items():
        if ids != OTHERS:
            rows, names = _rows(detector, ids, "free"), _names(given)
            if FIELD in names:
                raise InputError('"field" is not a parameter of one surface; name it among those of all')
            if names and not sensitive[rows].any():
                raise InputError(f"`free` names the surface {ids}, which is not sensitive and so has no hits")
            flags[rows] = np.outer(sensitive[rows], np.isin(PARAMETERS, names))
    if fixed is not None:
        flags[_rows(detector, fixed, "fixed")] = False
    if not flags.any() and FIELD not in common:
        raise InputError("no parameter is free; name some in `free`, or fewer surfaces in `fixed`")
    return np.append(flags, FIELD in common)
