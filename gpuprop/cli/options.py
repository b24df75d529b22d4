"""The table of settings, from which both the flags and the config keys are made."""

import argparse
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from gpuprop.settings import CHOICES


class Option(NamedTuple):
    kind: type  # of its value; a list is a flag that may repeat, and a dict a list of KEY=VALUE
    metavar: str
    help: str


def _choice(name: str, help: str) -> dict[str, Option]:
    return {name: Option(str, "|".join(CHOICES[name]), help)}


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
    **_choice("outside", "what a track does beyond the map (default: stop; for a sum of fields, zero)"),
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
    "hits": Option(str, "FILE", "a table that gives each track the geometry_ids that it crosses"),
    **_choice("direction", "which way tracks go (default: auto, which chooses one way and never tries the other)"),
}
NAVIGATION = {
    "detector_material": Option(str, "FILE", "the detector's material map"),
    "layer": Option(str, "NAME", "give every sensitive surface a layer of this material"),
    "thickness": Option(float, "MM", "the thickness of that layer"),
    "rows": Option(str, "sensitive|all", "whether passive surfaces with material get rows too (default: sensitive)"),
    "max_crossings": Option(int, "N", "end a track after this many rows (default: no limit)"),
    "max_turns": Option(float, "TURNS", "end a track after this many full turns in the field (default: 0.5)"),
    "interactions": Option(bool, "", "let the material act on the tracks; x/X0 is counted anyway (default: yes)"),
}
PHYSICS = {
    "material": Option(str, "NAME", "the material between the surfaces (default: none)"),
    "particle": Option(str, "NAME", "a name or a PDG id (default: the tracks' own, else muon)"),
    "mass": Option(float, "GEV", "the particle's mass, in place of --particle"),
    "charge": Option(float, "E", "the magnitude of the charge, with --mass (default: 1)"),
    **_choice("scattering", "add multiple scattering to /noise and /covariance (default: none)"),
    "straggling": Option(bool, "", "add the spread of the energy loss (default: on with scattering)"),
    **_choice("layer_loss", "the energy that a thin layer takes (default: mean)"),
    "radiation": Option(bool, "", "add a muon's radiative losses (default: off, with a warning where they matter)"),
    "corrections": Option(bool, "", "correct the energy loss of slow particles and of soft electrons"),
    "time": Option(bool, "", "carry time as a sixth parameter"),
}
NUMERICS = {
    **_choice("stepper", "the method of integration (default: cells)"),
    "tolerance": Option(float, "MM", "the error that a step may make (default: 1e-4)"),
    **_choice("precision", "the precision of the stepping (default: float64)"),
    "path_limit": Option(float, "MM", "the longest path of a leg (default: 30000, or a longer path:s=S)"),
    "max_steps": Option(int, "N", "the step limit of a leg (default: 20000, more at tight tolerance)"),
    **_choice("angles", "give the result phi and theta, or tx and ty (default: the same as the input)"),
    "jacobian": Option(bool, "", "write /jacobian (default: yes)"),
    "transport_jacobian": Option(bool, "", "write the free 7x7 Jacobian too"),
}
TABLES = {
    "columns": Option(dict, "QUANTITY=COLUMN", "columns with unusual names, as in qop=curvature"),
    "units": Option(dict, "QUANTITY=UNIT", "the units of columns, as in qop=1/MeV or length=cm"),
    "tree": Option(str, "NAME", "the tracks' tree in a ROOT file"),
    "collection": Option(str, "NAME", "which tracks, where a file has several kinds"),
    "encoding": Option(str, "NAME", "a text file's code page, as in cp1251"),
    "bz": Option(float, "TESLA", "the field that turns EDM4hep's omega into q/p"),
}
MACHINE = {
    **_choice("backend", "where the tracks are computed (default: auto)"),
    "threads": Option(int, "N", "how many threads the cpu backend uses (default: all cores)"),
    "device": Option(int, "N", "the number of the GPU to use"),
}
RUN = {
    "datasets": Option(
        list, "NAMES", "write only these and each row's status, as in parameters,covariance (default: all)"
    ),
    "cluster": Option(str, "local:N|ADDRESS", "run on Dask workers"),
    "chunk_size": Option(
        int,
        "N",
        "rows per chunk (default: 32768; without Jacobians, 65536; on a cluster, 131072)",
    ),
    "overwrite": Option(bool, "", "replace an existing output"),
    "resume": Option(bool, "", "continue an interrupted run"),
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
OPTIONS = {name: option for group in (*GROUPS.values(), NAVIGATION) for name, option in group.items()}


def add_options(parser: Any, names: Iterable[str], table: Mapping[str, Option] = OPTIONS) -> None:
    """A flag that is not given leaves no trace, so that the config's value stands."""
    for name in names:
        kind, metavar, help = table[name]
        if kind is bool:
            how: dict[str, Any] = {"action": argparse.BooleanOptionalAction}
        else:
            how = {"metavar": metavar, **({"action": "append"} if kind in (list, dict) else {"type": kind})}
        parser.add_argument(f"--{name.replace('_', '-')}", dest=name, default=argparse.SUPPRESS, help=help, **how)
