"""Describes the public interface of the gpuprop that is imported, one fact a line.

To add a release's listing: PYTHONPATH=RELEASE python tests/release/interface.py > tests/release/COMMIT/interface.txt
"""

import argparse
import dataclasses
import inspect
import tempfile
from pathlib import Path

import numpy as np

import gpuprop as gp
from gpuprop.cli import COMMANDS, build_parser

SPECIAL_METHODS = ("__len__", "__getitem__")
DETECTOR = "geometry_id,cx,cy,cz,rot_xu,rot_yu,rot_zu,rot_xv,rot_yv,rot_zv,rot_xw,rot_yw,rot_zw\n"
DETECTOR += "7,100,0,0,0,1,0,0,0,1,1,0,0\n"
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
    return {
        "Curvilinear": gp.Curvilinear(),
        "Cylinder": gp.Cylinder((0, 0, 0), (0, 0, 1), 10),
        "Disc": gp.Disc((0, 0, 10)),
        "FieldMap": gp.FieldMap([[0, 1]] * 3, np.ones((2, 2, 2, 3))),
        "Line": gp.Line(),
        "Material": gp.Material(name="gas", **MATERIAL),
        "Particle": gp.Particle(0.1),
        "PathLength": gp.PathLength(10),
        "Plane": plane,
        "Result": gp.propagate(tracks, plane, field="2T", backend="numpy"),
        "Sequences": gp.Sequences(plane, [0]),
        "Surface": gp.Surface(0, (0, 0, 0), (1, 0, 0), (0, 1, 0)),
        "Tracks": tracks,
        "constant_field": gp.load_field("2T"),
        "detector": gp.read_detector(folder / "detectors.csv"),
        "summary": gp.propagate_file(folder / "tracks.h5", folder / "result.h5", field="2T", backend="numpy"),
    }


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
    from gpuprop.cli.config import ALSO, MATERIAL_SYNONYMS, OWN
    from gpuprop.cli.options import OPTIONS
    from gpuprop.materials.material import BUILT_IN
    from gpuprop.settings import CHOICES

    kinds = {key: (option.kind, *ALSO.get(key, ())) for key, option in OPTIONS.items()} | OWN
    yield from (f"key {key} {kind.__name__}" for key in kinds for kind in kinds[key])
    yield from (f"material-key {field.name}" for field in dataclasses.fields(gp.Material)[1:])
    yield from (f"material-key {synonym} {key}" for synonym, key in MATERIAL_SYNONYMS.items())
    yield from (f"choice {name} {value}" for name in CHOICES for value in CHOICES[name])
    yield from (f"choice material {material.name}" for material in BUILT_IN)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        facts = [*python_facts(examples(Path(scratch))), *command_facts(), *setting_facts()]
    print(*dict.fromkeys(facts), sep="\n")
