"""Describes the public interface of the gpuprop that is imported, one fact a line.

To add a release's listing: PYTHONPATH=RELEASE python tests/release/interface.py > tests/release/COMMIT/interface.txt
"""

import argparse
import dataclasses
import inspect
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import gpuprop as gp
from gpuprop.cli import COMMANDS, build_parser

SPECIAL_METHODS = ("__len__", "__getitem__")
DETECTOR = "geometry_id,cx,cy,cz,rot_xu,rot_yu,rot_zu,rot_xv,rot_yv,rot_zv,rot_xw,rot_yw,rot_zw\n"
DETECTOR += "7,100,0,0,0,1,0,0,0,1,1,0,0\n"
RUN = {"field": "2T", "backend": "numpy"}
MATERIAL = {
    "z_over_a": 0.5, "density": 0.002, "excitation_energy": 90.0, "a": 0.1, "k": 3.4, "x0": 1.7, "x1": 4.3,
    "cbar": 10.6, "delta0": 0.0, "radiation_length": 2e5,
}  # fmt: skip


def examples(folder):
    """An object of each public class, and of each kind that a public function returns."""
    tracks = gp.Tracks([[0, 0, 0.1, 1.2, 0.5]], gp.Line(), np.eye(5))
    plane = gp.Plane((100, 0, 0), (0, 1, 0), (0, 0, 1))
    gp.write_tracks(folder / "tracks.h5", tracks, plane)
    (folder / "detectors.csv").write_text(DETECTOR)
    field_map, detector = gp.FieldMap([[0, 1]] * 3, np.ones((2, 2, 2, 3))), gp.Detector([plane])
    navigated = gp.navigate(tracks, detector, **RUN)
    return {
        "Curvilinear": gp.Curvilinear(),
        "Cylinder": gp.Cylinder((0, 0, 0), (0, 0, 1), 10),
        "Detector": detector,
        "Disc": gp.Disc((0, 0, 10)),
        "FieldMap": field_map,
        "Line": gp.Line(),
        "Material": gp.Material(name="gas", **MATERIAL),
        "Particle": gp.Particle(0.1),
        "PathLength": gp.PathLength(10),
        "Plane": plane,
        "Point": gp.Point(),
        "Result": gp.propagate(tracks, plane, **RUN),
        "Sequences": gp.Sequences(plane, [0]),
        "Surface": gp.Surface(0, (0, 0, 0), (1, 0, 0), (0, 1, 0)),
        "Tracks": tracks,
        "constant_field": gp.load_field("2T"),
        "detector": gp.read_detector(folder / "detectors.csv"),
        "ends": navigated.ends,
        "field_sum": field_map.placed((1, 0, 0)) + gp.load_field("2T"),
        "navigated": navigated,
        "navigation_summary": gp.navigate_file(folder / "tracks.h5", folder / "hits.h5", detector=detector, **RUN),
        "summary": gp.propagate_file(folder / "tracks.h5", folder / "result.h5", **RUN),
    }


def open_calls(objects, folder):
    """Each call that has a ** argument, ready to run, and the keywords that this stands for, with their defaults."""
    tracks, detector = objects["Tracks"], objects["Detector"]
    files = folder / "open.h5", folder / "out.h5"
    gp.write_tracks(files[0], tracks, objects["Plane"], overwrite=True)
    origin, x, y = (0, 0, 0), (1, 0, 0), (0, 1, 0)
    material = dict.fromkeys(("layer", "thickness", "volume"))
    columns = dict.fromkeys(("covariance", "id", "mass", "extra"))
    propagation = defaults_of(gp.propagate)
    navigation = propagation | defaults_of(gp.navigate)
    return {
        "Cylinder": (partial(gp.Cylinder, origin, x, 10), material),
        "Detector.surfaces": (partial(detector.surfaces, 0), material),
        "Disc": (partial(gp.Disc, origin), material),
        "Line": (partial(gp.Line, origin), material),
        "PathLength": (partial(gp.PathLength, 10), material),
        "Plane": (partial(gp.Plane, origin, x, y), material),
        "Point": (partial(gp.Point, origin), material),
        "Tracks.from_momentum": (partial(gp.Tracks.from_momentum, [origin], [x], [1]), columns),
        "navigate": (partial(gp.navigate, tracks, detector, **RUN), navigation),
        "navigate_file": (partial(gp.navigate_file, *files, detector=detector, overwrite=True, **RUN), navigation),
        "propagate_file": (partial(gp.propagate_file, *files, overwrite=True, **RUN), propagation),
    }


def defaults_of(function):
    return {p.name: p.default for p in inspect.signature(function).parameters.values() if p.default is not p.empty}


def keyword_facts(calls):
    for name, (_, keywords) in calls.items():
        yield from (f"keyword {name} {key} {default!r}" for key, default in keywords.items())


def signature(function):
    """Its signature as Python source, without annotations."""
    parameters = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    return str(inspect.Signature(parameters))


def python_facts(objects):
    for name in gp.__all__:
        value = getattr(gp, name)
        yield f"name {name}"
        if inspect.isclass(value):
            yield from (f"base {name} {base.__name__}" for base in value.__mro__[1:-1] if _is_public(base))
        # A Result is only ever returned: its constructor takes a backend's arrays.
        if inspect.isfunction(value) or (name in objects and name != "Result"):
            yield f"call {name}{signature(value)}"
    for owner, example in objects.items():
        for name in dir(example):
            if not name.startswith("_") or name in SPECIAL_METHODS:
                yield f"member {owner}.{name}"
                if inspect.isroutine(value := getattr(example, name)) and name not in SPECIAL_METHODS:
                    yield f"call {owner}.{name}{signature(value)}"
    yield from (f"result.settings {key}" for key in objects["Result"].settings)
    yield from (f"navigated.settings {key}" for key in objects["navigated"].settings)
    yield from (f"status {status.name} = {status.value}" for status in gp.Status)


def _is_public(base):
    return base.__module__ == "builtins" or base.__name__ in gp.__all__


def command_facts():
    for command in COMMANDS:
        yield from _parser_facts(build_parser([command]), "gpuprop", only=command)


def _parser_facts(parser, prefix, only=None):
    yield f"command {prefix}"
    position = 0
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name in [only] if only else action.choices:
                yield from _parser_facts(action.choices[name], f"{prefix} {name}")
            continue
        position += not action.option_strings
        for flag in action.option_strings or [f"argument {position}"]:
            yield from (f"flag {prefix} {flag}: {fact}" for fact in _action_facts(action))


def _action_facts(action):
    """What it accepts, so that accepting more only adds facts."""
    counts = {None: ["one value"], 0: ["no value"], "?": ["no value", "one value"], "+": ["one value", "many values"]}
    counts["*"] = ["no value", *counts["+"]]
    yield from (f"takes {count}" for count in counts[action.nargs])
    yield from (f"takes {choice}" for choice in action.choices or ())
    if isinstance(action, argparse._AppendAction):
        yield "may repeat"
    if action.default not in (None, argparse.SUPPRESS):
        yield f"defaults to {action.default!r}"
    if action.option_strings and action.required:
        yield "is required"


def setting_facts():
    """Read from the insides of the release that is listed. The tests check them by use."""
    from gpuprop.cli.config import ALSO, OWN
    from gpuprop.cli.options import OPTIONS
    from gpuprop.io.material_tables import SYNONYMS
    from gpuprop.keywords import PROPAGATE
    from gpuprop.materials.material import BUILT_IN

    kinds = {key: (option.kind, *ALSO.get(key, ())) for key, option in OPTIONS.items()} | OWN
    yield from (f"key {key} {kind.__name__}" for key in kinds for kind in kinds[key])
    yield from (f"material-key {field.name}" for field in dataclasses.fields(gp.Material) if field.name in MATERIAL)
    yield from (f"material-key {synonym} {key}" for synonym, key in SYNONYMS.items())
    choices = {name: each.values.choices for name, each in PROPAGATE.declared.items()}
    yield from (f"choice {name} {value}" for name in choices for value in choices[name])
    yield from (f"choice material {material.name}" for material in BUILT_IN)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        objects = examples(Path(scratch))
        keywords = keyword_facts(open_calls(objects, Path(scratch)))
        facts = [*python_facts(objects), *keywords, *command_facts(), *setting_facts()]
    print(*dict.fromkeys(facts), sep="\n")
