"""gpuprop resolution

Scattering is on by default. A tracker's errors are those at the perigee, as the root mean square over both charges and
the azimuths. Tracks that cannot be fitted are left out, and a * marks such a value. A few tracks with few hits can
dominate it, so take more azimuths where there are gaps.

A telescope's beam is one track, through the mean of the measuring surfaces' centres. With no field the fit knows its
momentum. If the plane of --to has a resolution, its own hit is in the fit, and its material always counts.

The table is in mm, GeV and rad. Its "measurements" is the mean number of measured coordinates, and "fitted" is the
share of the tracks that can be fitted.

A detector in TOML may hold these flags as keys, in a table [command.resolution]. A config overrides them, and a flag
overrides both. They apply to all the detectors that are compared, and two that disagree are an error.
"""

import argparse
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gpuprop import keywords
from gpuprop.cli.config import read_config, settings_in
from gpuprop.cli.given import READING, detector_files, field_files, given_options, take_detector, take_field
from gpuprop.cli.options import FIELD, MACHINE, OPTIONS, Option, add_options, flags_of
from gpuprop.cli.resolution_scan import beam_of, is_zero, measuring_centres, perigee_errors, pointing_errors
from gpuprop.detector.detector import Detector, parts_of
from gpuprop.errors import InputError, is_finite_number
from gpuprop.io.detectors.toml import command_table
from gpuprop.io.fields.load import describe_field
from gpuprop.io.files import blaming, check_output, creating
from gpuprop.io.surface_names import as_surface
from gpuprop.io.tables.writers import table_format, write_table
from gpuprop.io.units import parse_number
from gpuprop.materials.particles import find_particle, signed_charge
from gpuprop.plots import check_picture, save_figure
from gpuprop.plots.resolution import PERIGEE, POINTING, Tables, perigee_figure, pointing_figure
from gpuprop.settings import check_whole
from gpuprop.surfaces import Kind

PT, ETA, AZIMUTHS = "0.5,1,2,5,10,20,50,100", "0:2.5:11", 8
MOST_TRACKS = 1_000_000
LARGEST_ETA = 10
TRACKER = {
    "pt": Option(str, "GEV", f"a list, or LOW:HIGH:N for N values in equal ratios (default: {PT})"),
    "eta": Option(str, "ETA", f"a list, or LOW:HIGH:N for N values in equal steps (default: {ETA})"),
    "azimuths": Option(int, "N", f"how many values of phi are averaged, each with both charges (default: {AZIMUTHS})"),
}
TELESCOPE = {
    "to": Option(list, "PLANE", "give the pointing error on geometry_id:ID or plane:z=Z, and not those at the perigee"),
    "momentum": Option(str, "GEV", "the beam's, as one value, a list or LOW:HIGH:N"),
    "beam": Option(str, "X,Y,Z", "its direction (default: up the axis along which the planes stand)"),
}
PHYSICS = [name for name in keywords.PhysicsKeywords.__annotations__ if name != "time"]
GROUPS = {
    "a tracker": TRACKER,
    "a telescope": TELESCOPE,
    "either": {"origin": Option(str, "X,Y,Z", "where tracks start, in mm (default: 0,0,0, or before a telescope)")},
    "detector": {name: OPTIONS[name] for name in READING},
    "field": FIELD,
    "physics": flags_of(keywords.RESOLUTION, PHYSICS),
    "numerics": flags_of(keywords.RESOLUTION, ["stepper", "tolerance", "path_limit", "max_turns"]),
    "machine": MACHINE,
}
# The types of the config's keys that other commands lack, or take otherwise.
OWN_KEYS: dict[str, tuple[type, ...]] = {
    **dict.fromkeys(("pt", "eta", "momentum"), (list, float, str)),
    **dict.fromkeys(("origin", "beam", "detector"), (list, str)),
    "azimuths": (int,),
    "plot": (str,),
}
KEYS = {*OWN_KEYS, "materials", "output", "overwrite", *(name for group in GROUPS.values() for name in group)}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s DETECTOR [DETECTOR ...] [--field FIELD] [--plot OUT.png] [-o TABLE] [options]"
    parser.add_argument("files", nargs="*", metavar="DETECTOR", help="in any format; several stand side by side")
    parser.add_argument("--detector", action="append", dest="more", default=[], metavar="FILE", help="the same")
    parser.add_argument("--plot", metavar="OUT.png", help="draw the errors, as .png, .pdf or .svg")
    parser.add_argument("-o", "--output", metavar="TABLE", help="save them, as .csv, .parquet or .root")
    parser.add_argument("--config", metavar="RUN.toml", help="a file of these settings; flags override it")
    add_options(parser, ["overwrite"])
    for title, group in GROUPS.items():
        add_options(parser.add_argument_group(title), group, group)


def run(arguments: argparse.Namespace) -> None:
    files, options = _settings(arguments)
    output, plot, overwrite = (options.pop(name, None) for name in ("output", "plot", "overwrite"))
    inputs = [*files, *detector_files(options), *field_files(options), *filter(None, [arguments.config])]
    kind = _check_outputs(output, plot, bool(overwrite), inputs)
    field, reading = take_field(options), {name: options.pop(name) for name in READING if name in options}
    detectors = {}
    for name, file in _named(files).items():
        detectors[name] = take_detector(reading | {"detector": file, "materials": options.get("materials")})
        with blaming(file):
            measuring_centres(detectors[name])

    particle, is_telescope = options.get("particle", "muon"), "to" in options
    if not find_particle(particle).charge:
        raise InputError("a neutral particle leaves no hits; give a charged one")
    record = options | reading | {"field": describe_field(field)}
    tables, tracks = (_telescopes if is_telescope else _trackers)(detectors, options | {"field": field})
    if not any(table["fitted"].any() for table in tables.values()):
        raise InputError(f"no track crosses enough measuring surfaces to be fitted; the tracks were {tracks}")

    has_volumes = any(parts_of(detector).volumes is not None for detector in detectors.values())
    where = "where no volume is" if has_volumes else "between the surfaces"
    medium = f"{particle}, with {options.get('material', 'vacuum')} {where}"
    # The files come first, so that a pager which is closed early does not cost them.
    if kind:
        blocks = ({"detector": np.full(len(table["fitted"]), name)} | table for name, table in tables.items())
        with creating(output, bool(overwrite), inputs) as temporary:
            write_table(temporary, kind, blocks, record | {"tracks": tracks})
    if plot:
        title = f"{', '.join(tables)}: {medium}\n{field!r}"
        save_figure((pointing_figure if is_telescope else perigee_figure)(tables, title), plot, bool(overwrite), inputs)
    print(f"field    {record['field']}\nparticle {medium}\ntracks   {tracks}")
    (_print_pointing if is_telescope else _print_perigee)(tables)
    if output:
        print(f"output   {output}")
    print(f"plot     {plot or 'none; --plot OUT.png draws one'}")


def _settings(arguments: argparse.Namespace) -> tuple[list[Path], dict[str, Any]]:
    """The detectors' files, and the settings of the flags, else of the config, else of those files."""
    config = _checked(read_config(arguments.config, OWN_KEYS), arguments.config) if arguments.config else {}
    named = config.pop("detector", [])
    files = [*map(Path, arguments.files + arguments.more)] or (named if isinstance(named, list) else [named])
    if not files:
        raise InputError("name a detector: gpuprop resolution DETECTOR --field FIELD")
    flags = {name: value for name, value in vars(arguments).items() if name in KEYS and value is not None}
    given = config.keys() | flags.keys()
    if given & {"particle", "mass"}:
        given |= {"particle", "mass", "charge"}
    defaults: dict[str, Any] = {}
    for file in files:
        with blaming(file):
            table = command_table(file, "resolution")
            own = settings_in(table, str(file), OWN_KEYS)
        for name, value in _checked(own, file).items():
            if name in ("detector", "output", "plot", "overwrite", *READING):
                raise InputError(f"{file}: the key {name} belongs in a config or a flag, and not in a detector")
            if name not in given and defaults.setdefault(name, value) != value:
                raise InputError(f"the detectors' files disagree on `{name}`; give one value for all")
    own_flags = {name: value for name, value in flags.items() if name not in OPTIONS}
    return files, given_options(arguments, defaults | config) | own_flags


def _checked(settings: dict[str, Any], file: str | Path) -> dict[str, Any]:
    if strange := settings.keys() - KEYS:
        raise InputError(f"{file}: the key {min(strange)} does not apply to gpuprop resolution; remove it")
    return settings


def _check_outputs(output: Any, plot: Any, overwrite: bool, inputs: list[str | Path]) -> str | None:
    """The table's format, if one is wanted."""
    kind = table_format(output) if output else None
    if output and not kind:
        raise InputError(f"{output}: end a table's name in .csv, .parquet or .root; --plot takes a picture's")
    if plot:
        check_picture(plot)
    for path in filter(None, (output, plot)):
        check_output(path, overwrite, inputs)
    return kind


def _named(files: list[Path]) -> dict[str, Path]:
    """By their names, or by their paths where two have one name."""
    for name_of in (lambda file: file.name, str):
        if len(named := {name_of(file): file for file in files}) == len(files):
            return named
    raise InputError("a detector is named twice")


def _numbers(name: str, given: Any, separator: str = ",") -> list[float]:
    values = list(map(parse_number, given.split(separator))) if isinstance(given, str) else given
    values = values if isinstance(values, list) else [values]
    if not values or not all(map(is_finite_number, values)):
        raise InputError(f"{name} must be plain, finite numbers, not {given!r}")
    return list(map(float, values))


def _grid(name: str, given: Any) -> np.ndarray:
    """Ascending values of eta or of a momentum, from a list or from LOW:HIGH:N."""
    is_range = isinstance(given, str) and ":" in given
    values = _numbers(name, given, ":" if is_range else ",")
    if is_range and not (len(values) == 3 and values[2].is_integer() and 2 <= values[2] <= MOST_TRACKS):
        raise InputError(f"{name} must be a list, or LOW:HIGH:N with a number N of 2 or more values, not '{given}'")
    ends = values[:2] if is_range else values
    if name == "eta" and max(map(abs, ends)) > LARGEST_ETA:
        raise InputError(f"eta must be from -{LARGEST_ETA} to {LARGEST_ETA}, not {given!r}")
    if name != "eta" and min(ends) <= 0:
        raise InputError(f"{name} must be positive, in GeV, not {given!r}")
    if not is_range:
        return np.unique(values)
    spaced = (np.linspace if name == "eta" else np.geomspace)(values[0], values[1], int(values[2]))
    return np.unique(spaced.round(12)) + 0


def _vector(name: str, given: Any) -> list[float] | None:
    values = None if given is None else _numbers(name, given)
    if values and len(values) != 3:
        raise InputError(f"{name} must be three numbers, X,Y,Z, not {given!r}")
    return values


def _written(vector: Any) -> str:
    return f"({', '.join(f'{round(value, 6) + 0:.5g}' for value in vector)})"


def _trackers(detectors: Mapping[str, Detector], options: dict[str, Any]) -> tuple[Tables, str]:
    """Also describes the tracks."""
    if strange := options.keys() & TELESCOPE:
        raise InputError(f"--{min(strange)} is for a telescope, and needs --to; a tracker takes --pt and --eta")
    if is_zero(options["field"]):
        raise InputError("without a field no momentum is measured; for a telescope, give --to and --momentum")
    pt, eta = _grid("pt", options.pop("pt", PT)), _grid("eta", options.pop("eta", ETA))
    azimuths, origin = options.pop("azimuths", AZIMUTHS), _vector("origin", options.pop("origin", None)) or [0, 0, 0]
    check_whole("azimuths", azimuths, 1)
    if (count := 2 * azimuths * len(pt) * len(eta)) > MOST_TRACKS:
        raise InputError(f"the grid has {count:,} tracks; give at most {MOST_TRACKS:,}")
    charge = find_particle(options.get("particle", "muon")).charge
    tables = {
        name: perigee_errors(each, pt, eta, azimuths, origin, charge, **options) for name, each in detectors.items()
    }
    return tables, f"from {_written(origin)} mm; errors are the rms over both charges and phi (--azimuths {azimuths})"


def _telescopes(detectors: Mapping[str, Detector], options: dict[str, Any]) -> tuple[Tables, str]:
    """Also describes the tracks."""
    if strange := options.keys() & TRACKER:
        raise InputError(f"--{min(strange)} is for a tracker; with --to, give the beam's --momentum")
    if "momentum" not in options:
        raise InputError("the pointing error depends on the beam's momentum; give it in GeV, as in --momentum 6")
    to, momenta = options.pop("to"), _grid("momentum", options.pop("momentum"))
    if isinstance(to, list) and len(to) != 1:
        raise InputError("--to takes one plane here")
    to = to[0] if isinstance(to, list) else to
    origin, beam = (_vector(name, options.pop(name, None)) for name in ("origin", "beam"))
    charge, tables, beams = signed_charge(options.get("particle", "muon")) or 1.0, {}, []
    for name, detector in detectors.items():
        with blaming(name):
            if (plane := as_surface(to, detector)).kind != Kind.plane:
                raise InputError("the pointing error is given on a plane, and --to names another kind of surface")
            start, direction = beam_of(detector, plane, origin, beam)
        tables[name] = pointing_errors(detector, to, momenta, start, direction, charge, **options)
        beams.append(f"from {_written(start)} mm along {_written(direction)}")
    momentum = "knows" if is_zero(options["field"]) else "measures"
    return tables, f"{' or '.join(dict.fromkeys(beams))}, to {to}; the fit {momentum} their momentum"


def _cell(value: float, mark: str = " ") -> str:
    return f"{'-' if math.isnan(value) else f'{value:.0f}' if value >= 1000 else f'{value:#.3g}'.rstrip('.'):>8}{mark}"


def _print_perigee(tables: Tables) -> None:
    first = next(iter(tables.values()))
    for column, (title, factor) in (PERIGEE | {"measurements": ("measured coordinates", 1.0)}).items():
        print(f"\n{title}\neta \\ pT " + " ".join(f"{pt:8.4g}" for pt in np.unique(first["pt"])) + "  GeV")
        for eta in np.unique(first["eta"]):
            for name, table in tables.items():
                rows = table["eta"] == eta
                marks = np.where(table["fitted"][rows] % 1, "*", " ")
                cells = "".join(map(_cell, factor * table[column][rows], marks))
                print(f"{eta:8.4g} {cells} {name if len(tables) > 1 else ''}".rstrip())
    print()
    fitted = np.concatenate([table["fitted"] for table in tables.values()])
    if (fitted % 1).any():
        print("*        only some of the tracks can be fitted, and the others are left out")
    if not fitted.all():
        print("-        no track can be fitted")


def _print_pointing(tables: Tables) -> None:
    titles = [title for title, _ in POINTING.values()]
    print("\n" + "".join(f"{title:>20}" for title in ["momentum (GeV)", *titles]))
    for row, momentum in enumerate(next(iter(tables.values()))["momentum"]):
        for name, table in tables.items():
            cells = "".join(f"{_cell(factor * table[column][row], ''):>20}" for column, (_, factor) in POINTING.items())
            print(f"{momentum:20.4g}{cells}  {name if len(tables) > 1 else ''}".rstrip())
    print()
