"""ACTS's digitisation file: a hierarchy map of how hits are smeared.

Each sensitive surface gets the ``stddev`` of the indices 0 and 1 in the most specific entry that covers it. The types
``Gauss``, ``GaussTrunc`` and ``GaussClipped`` are read, without their mean and range. An entry with no single Gaussian
width in mm is an error, as a ``geometric`` one or the phi of a disc is. Give widths by volume in those cases. A surface
without an entry measures nothing, and a time's variance must come from the table of hits.
"""

import collections
import math
from typing import Any

import numpy as np

from gpuprop.detector.parts import Parts
from gpuprop.errors import InputError, is_finite_number
from gpuprop.io.detectors.acts_json import HIERARCHY
from gpuprop.io.detectors.document import Document, expecting, load_document, warn_of_unused
from gpuprop.io.detectors.ids import GeometryId, decode, encode, identifier_of
from gpuprop.io.files import FilePath, blaming
from gpuprop.surfaces.frame import Kind

CONTENT = "digitization-configuration"
GAUSSIAN = ("Gauss", "GaussTrunc", "GaussClipped")  # ACTS gives the hits of each the variance stddev^2
TIME = 5
LEVELS = 5  # of an identifier; `extra` takes no part in the hierarchy
INSTEAD = "give the widths in mm for each volume instead"


def is_digitisation(document: Document) -> bool:
    header = document.get(HIERARCHY)
    return isinstance(header, dict) and header.get("value-identifier") == CONTENT


def read_digitisation(path: FilePath, parts: Parts) -> np.ndarray:
    """The widths of each sensitive surface, from the most specific entry that covers it. NaN if there is none."""
    widths = np.full((len(parts.kind), 2), np.nan)
    unused: collections.Counter[str] = collections.Counter()
    with blaming(path), expecting("a digitisation file of ACTS"):
        entries = _entries(load_document(path))
        covered = collections.defaultdict(list)
        for row, identifier in _sensitive_identifiers(parts).items():
            covered[_most_specific(identifier, entries)].append(row)
        for entry, rows in covered.items():
            if entry is not None:
                with blaming(f"the entry for {entry}"):
                    widths[rows] = _widths(entries[entry], bool((parts.kind[rows] == Kind.disc).any()), unused)
        if np.isnan(widths).all():
            raise InputError("it gives no sensitive surface of the detector a width; is it for another detector?")
    unused["sensitive surfaces that have no entry, and so measure nothing"] = len(covered.get(None, ()))
    warn_of_unused(path, unused)
    return widths


def _entries(document: Document | None) -> dict[GeometryId, Any]:
    if document is None or not is_digitisation(document):
        raise InputError(f"it is no digitisation file of ACTS, which is JSON with the value-identifier '{CONTENT}'")
    if (version := document[HIERARCHY]["format-version"]) != 0:
        raise InputError(f"it has the format-version {version!r}, and gpuprop reads only 0")
    entries = {}
    for entry in document["entries"]:
        if strange := entry.keys() - {*GeometryId._fields, "portal", "passive", "value"}:
            raise InputError(f"an entry has the key '{min(strange)}', which is no part of an identifier")
        identifier = decode(encode(identifier_of(entry)))._replace(extra=0)
        if identifier in entries:
            raise InputError(f"it has two entries for {identifier}")
        entries[identifier] = entry["value"] or {}
    return entries


def _sensitive_identifiers(parts: Parts) -> dict[int, GeometryId]:
    found = {int(row): decode(int(parts.geometry_id[row])) for row in np.flatnonzero(parts.sensitive)}
    # Before ACTS 20.1 the module's number took the bits of `extra` too.
    if any(each.extra and not each.sensitive for each in found.values()):
        return {row: each._replace(sensitive=each.sensitive << 8 | each.extra) for row, each in found.items()}
    return found


def _most_specific(identifier: GeometryId, entries: dict[GeometryId, Any]) -> GeometryId | None:
    parents = (GeometryId(*identifier[:levels]) for levels in range(LEVELS, -1, -1))
    return next((parent for parent in parents if parent in entries), None)


def _widths(value: dict[str, Any], on_disc: bool, unused: collections.Counter[str]) -> list[float]:
    if (value.get("geometric") or {}).get("indices"):
        raise InputError(f"it is geometric, so its errors depend on the cluster and are no Gaussian width; {INSTEAD}")
    if strange := value.keys() - {"geometric", "smearing"}:
        raise InputError(f"it has the unknown key '{min(strange)}'")
    widths = [math.nan, math.nan]
    for smearing in value.get("smearing") or ():
        index, kind = smearing["index"], smearing["type"]
        if type(index) is not int or not 0 <= index <= TIME:
            raise InputError(f"its index must be a whole number from 0 to {TIME}, not {index!r}")
        if index > 1:
            unused["smearings of the time" if index == TIME else "smearings of the direction or of q/p"] += 1
            continue
        if kind not in GAUSSIAN:
            raise InputError(f"its smearing of the type '{kind}' has no Gaussian width; {INSTEAD}")
        if not math.isnan(widths[index]):
            raise InputError(f"it smears the index {index} twice")
        if index == 1 and on_disc:
            raise InputError(f"it smears a disc's phi in radians, which is no one width in mm; {INSTEAD}")
        if not (is_finite_number(width := smearing["stddev"]) and width > 0):
            raise InputError(f"its stddev must be a positive number of mm, not {width!r}")
        widths[index] = width
    return widths
