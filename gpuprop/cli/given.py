"""The settings of one run, merged from its config and its flags."""

import argparse
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gpuprop.cli.config import read_config
from gpuprop.cli.field_parts import GivenParts, load_one, load_parts
from gpuprop.cli.options import FIELD, GDML, OPTIONS
from gpuprop.cli.widths import read_resolution
from gpuprop.detector.detector import Detector
from gpuprop.errors import InputError
from gpuprop.fields import Field
from gpuprop.io.files import check_output
from gpuprop.materials.catalogue import as_catalogue
from gpuprop.materials.particles import chosen_particle

# The settings that a detector is read with.
READING = ("detector_material", "layer", "thickness", "resolution", "alignment", *GDML)


def given_options(arguments: argparse.Namespace, config: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """The config's settings, overridden by the flags. A command that has read its config passes it."""
    flags = {name: value for name, value in vars(arguments).items() if name in OPTIONS}
    if "resolution" in flags:
        flags["resolution"] = read_resolution(flags["resolution"], Path())
    options = dict(config or {})
    if config is None and getattr(arguments, "config", None):
        options = read_config(arguments.config)
    # A particle can be given in two ways, and a flag replaces the config's either way.
    if "particle" in flags:
        options = {name: value for name, value in options.items() if name not in ("mass", "charge")}
    if "mass" in flags:
        options.pop("particle", None)
    for name, value in flags.items():
        options[name] = options.get(name, {}) | _pairs(name, value) if OPTIONS[name].kind is dict else value
    if options.keys() & {"mass", "charge"}:
        mass, charge = options.pop("mass", None), options.pop("charge", None)
        options["particle"] = chosen_particle(options.get("particle"), mass, charge)
    return options


def _pairs(name: str, words: list[str]) -> dict[str, str]:
    pairs = [item.partition("=") for word in words for item in word.split(",")]
    if not all(key.strip() and value.strip() for key, _, value in pairs):
        raise InputError(f"--{name} takes {OPTIONS[name].metavar}, not '{','.join(words)}'")
    return {key.strip(): value.strip() for key, _, value in pairs}


def detector_files(options: Mapping[str, Any]) -> list[str | Path]:
    """The files that the detector is read from, which no output may replace."""
    given = (options.get(name) for name in ("detector", "detector_material", "resolution", "alignment"))
    return [name for name in given if isinstance(name, str | Path)]


def take_detector(options: dict[str, Any]) -> Detector:
    """Read the detector, and remove its settings."""
    from gpuprop.io.alignments.read import aligned

    return aligned(take_nominal_detector(options), options.pop("alignment", None))


def take_nominal_detector(options: dict[str, Any]) -> Detector:
    """Likewise, but leave the alignment to a file job, which then protects that file from all its outputs."""
    from gpuprop.io.detectors.read import read_detector

    if "detector" not in options:
        raise InputError("a detector must be named: --detector FILE")
    own = {name: options.pop(name) for name in READING if name in options and name != "alignment"}
    layer = as_catalogue(options.get("materials")).find(own.pop("layer", None))
    return read_detector(options.pop("detector"), own.pop("detector_material", None), layer, **own)


def read_gdml_here(options: dict[str, Any]) -> None:
    """A file job reads its own detector, but takes no settings for GDML. With those, give it the detector as read."""
    if options.keys() & GDML:
        check_output(options["output"], True, detector_files(options))
        options["detector"] = take_nominal_detector(options)


def _field_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """The field's settings. A config that is named as the field gives its own, where there are no others."""
    own = {name: options[name] for name in FIELD if name in options}
    if not _is_config(config := own.get("field")):
        return own
    theirs = {name: value for name, value in read_config(str(config)).items() if name in FIELD}
    if "field" not in theirs or _is_config(theirs["field"]):
        raise InputError(f"{config}: a config that is given as a field must describe one itself")
    return theirs | own | {"field": theirs["field"]}


def _is_config(field: Any) -> bool:
    return isinstance(field, str | Path) and Path(field).suffix.lower() == ".toml"


def field_files(options: Mapping[str, Any]) -> list[str | Path]:
    """The files that the field may be read from, which no output may replace. It loads no map."""
    field = _field_options(options).get("field")
    parts = [part.options["field"] for part in field.parts] if isinstance(field, GivenParts) else [field]
    return [name for name in (options.get("field"), *parts) if isinstance(name, str | Path)]


def field_scale(options: Mapping[str, Any]) -> float:
    """The factor that `scale` puts on the whole field."""
    return float(_field_options(options).get("scale", 1.0))


def take_field(options: dict[str, Any]) -> Field:
    """Load the field, and remove its settings."""
    own = _field_options(options)
    for name in FIELD:
        options.pop(name, None)
    if "field" not in own:
        raise InputError("a field must be named: --field 2T | BX,BY,BZ | none | odd-approx | FILE")
    try:
        return load_parts(own.pop("field"), own) if isinstance(own["field"], GivenParts) else load_one(own)
    except InputError as error:  # here `columns` and `tree` are those of the tracks
        raise InputError(
            re.sub(r"`(columns|tree)`|(?<=with )(columns)(?=,)", r"`field_\1\2`", error.args[0])
        ) from error
