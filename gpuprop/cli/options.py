"""The flags, which are also the config's keys: those of ``keywords.py``, and those that only commands have."""

import argparse
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from gpuprop import keywords
from gpuprop.keywords import ALIGN_FILE, FILES, FIT_FILE, NAVIGATE, PROPAGATE, SIMULATE
from gpuprop.settings import CallSettings


class Option(NamedTuple):
    kind: type  # of its value; a list is a flag that may repeat, and a dict a list of KEY=VALUE
    metavar: str
    help: str


def flags_of(call: CallSettings, names: Iterable[str]) -> dict[str, Option]:
    """The flags of some of a call's settings, with that call's defaults in their help."""
    flags = {}
    for name in names:
        setting, default = call.declared[name], call.defaults[name]
        if isinstance(default, bool):
            default = "yes" if default else "no"
        if kind := setting.values.flag_type:
            help = setting.help if default is None else f"{setting.help} (default: {default})"
            flags[name] = Option(kind, setting.values.metavar, help)
    return flags


FIELD = {
    "field": Option(str, "FIELD", "2T | BX,BY,BZ | none | odd-approx | a map's FILE | CONFIG.toml"),
    "length_unit": Option(str, "UNIT", "the length unit of a map that states none (default: mm)"),
    "field_unit": Option(str, "UNIT", "the field unit of a map that states none (default: T)"),
    "mirror": Option(str, "AXES", "complete a half or octant map by mirroring, as in z or xyz"),
    "scale": Option(float, "FACTOR", "multiply the field"),
    "field_tree": Option(str, "NAME", "the map's tree in a ROOT file"),
    "field_columns": Option(str, "NAMES", "what a map's columns hold, in order, as in x,y,z,Bx,By,Bz"),
    "resample": Option(float, "MM", "resample a map onto an even grid of this spacing"),
    "interpolation": Option(str, "linear|cubic", "how a map is interpolated (default: linear)"),
    **flags_of(PROPAGATE, ["outside"]),
}
PHYSICS = flags_of(PROPAGATE, keywords.PhysicsKeywords.__annotations__)
NUMERICS = flags_of(PROPAGATE, [name for name in keywords.NumericsKeywords.__annotations__ if name not in FIELD])
MACHINE = flags_of(PROPAGATE, keywords.MachineKeywords.__annotations__)
GDML = {
    "sensitive": Option(list, "PATTERN", "the sensitive volumes of a GDML file, by name, as in 'Sensor*'; may repeat"),
    "skip_unsupported": Option(bool, "", "leave out a GDML file's solids of kinds that gpuprop does not have"),
}
SURFACES = {
    "to": Option(
        list,
        "SURFACE",
        "perigee[:X,Y,Z] | plane:z=Z | disc:z=Z | cylinder:r=R | point:X,Y,Z | path:s=S | curvilinear | "
        "geometry_id[:ID], each with optional ,layer=Si,thickness=0.3 and ,volume=air; may repeat",
    ),
    "from": Option(str, "SURFACE", "the surface that the parameters refer to, in place of the file's"),
    "detector": Option(str, "FILE", "a detector, for surfaces that are named by geometry_id"),
    "alignment": Option(str, "FILE", "corrections to the detector's surfaces: the output of align, or a table"),
    **GDML,
    "hits": Option(str, "FILE", "a table that gives each track the geometry_ids that it crosses"),
    **flags_of(PROPAGATE, [name for name in PROPAGATE.declared if name not in PHYSICS | NUMERICS | MACHINE | FIELD]),
}
NAVIGATION = {
    "detector_material": Option(str, "FILE", "the detector's material map"),
    "layer": Option(str, "NAME", "give every sensitive surface a layer of this material"),
    "thickness": Option(float, "MM", "the thickness of that layer"),
    **flags_of(NAVIGATE, keywords.SearchKeywords.__annotations__),
    "through": Option(str, "FILE", "give a row to each hit of a table with track (an index) and geometry_id"),
}
MEASURING = {
    "resolution": Option(
        str,
        "WIDTHS",
        "what the sensitive surfaces measure, in mm, in place of what the detector says: 0.015,0.05 | 0.02,none | "
        "'8=0.015,0.015 13=0.025,0.35' for ACTS's volumes | ACTS's digitisation FILE",
    ),
}
FITTING = {
    "seeds": Option(str, "FILE", "tracks to start from, matched by their track or id (default: the fit's own guesses)"),
    **flags_of(FIT_FILE, ["momentum", "outliers", "missing"]),
}
ALIGNING = {
    **flags_of(ALIGN_FILE, ["free", "fixed", "sign", "min_hits"]),
    "mille": Option(
        str, "FILE", "also write Millepede-II's records, with their labels and a steering file beside them"
    ),
}
SIMULATION = flags_of(SIMULATE, ["seed", "tails", "efficiency"])
TABLES = flags_of(FILES, keywords.TableKeywords.__annotations__)
RUN = {
    **flags_of(FILES, keywords.JobKeywords.__annotations__),
    "chunk_size": Option(int, "N", "rows per chunk (default: 32768; without Jacobians, 65536; on a cluster, 131072)"),
    "strict": Option(bool, "", "exit with 1 if any track fails"),
}
GROUPS = {
    "field": FIELD,
    "surfaces": SURFACES,
    "physics": PHYSICS,
    "numerics": NUMERICS,
    "tables": TABLES,
    "machine": MACHINE,
    "run": RUN,
}
OPTIONS = {
    name: option
    for group in (*GROUPS.values(), NAVIGATION, MEASURING, FITTING, ALIGNING, SIMULATION)
    for name, option in group.items()
}


def add_options(
    parser: argparse._ActionsContainer, names: Iterable[str], table: Mapping[str, Option] = OPTIONS
) -> None:
    """A flag that is not given is absent from the arguments, so that the config's value stands."""
    for name in names:
        kind, metavar, help = table[name]
        if kind is bool:
            how: dict[str, Any] = {"action": argparse.BooleanOptionalAction}
        else:
            how = {"metavar": metavar, **({"action": "append"} if kind in (list, dict) else {"type": kind})}
        parser.add_argument(f"--{name.replace('_', '-')}", dest=name, default=argparse.SUPPRESS, help=help, **how)
