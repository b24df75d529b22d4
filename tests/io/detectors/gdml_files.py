"""Small GDML files, and which volume holds a point."""

from pathlib import Path

import numpy as np

from gpuprop.io.detectors.gdml.read import read_volumes
from tests.volumes.reference import contains

SOLIDS = '<box name="hall" x="4000" y="4000" z="4000"/><box name="cube" x="2" y="2" z="2"/>'


def volume(name, solid="cube", inner="", material="G4_Fe"):
    return f'<volume name="{name}"><materialref ref="{material}"/><solidref ref="{solid}"/>{inner}</volume>'


def place(name, more=""):
    return f'<physvol><volumeref ref="{name}"/>{more}</physvol>'


def replica(axis, number, width, offset=0, unit="mm"):
    return f"""<replicavol number="{number}"><volumeref ref="Cube"/><replicate_along_axis><direction {axis}="1"/>
    <width value="{width}" unit="{unit}"/><offset value="{offset}" unit="{unit}"/>
    </replicate_along_axis></replicavol>"""


def gdml(world="", volumes="", solids="", materials="", define="", doctype=""):
    """The defines are on line 3, the materials on 4, the solids on 5, the volumes on 6 and the world on 7."""
    return f"""<?xml version="1.0" encoding="UTF-8"?>
{doctype}<gdml>
<define><variable name="i" value="1"/><variable name="j" value="1"/>{define}</define>
<materials>{materials}</materials>
<solids>{SOLIDS}{solids}</solids>
<structure>{volume("Cube")}{volumes}
{volume("World", "hall", world, "G4_Galactic")}</structure>
<setup name="Default" version="1.0"><world ref="World"/></setup></gdml>
"""


def write(folder, *parts, name="setup.gdml", **named):
    (path := Path(folder) / name).write_text(gdml(*parts, **named), encoding="utf-8")
    return path


def world_of(path, **options):
    return read_volumes(path, **options)[0].tops[0].volume


def locate(mother, points):
    """The innermost placement at each point, or None where there is only the mother."""
    points = np.array(points, float, ndmin=2)
    found = [None] * len(points)
    for placed in mother.daughters:
        local, (low, high) = (points - placed.offset) @ placed.matrix, placed.volume.solid.box
        if len(near := np.flatnonzero(((local >= low) & (local <= high)).all(axis=1))):
            inside = near[contains(placed.volume.solid, local[near])]
            for row, inner in zip(inside, locate(placed.volume, local[inside]), strict=True):
                found[row] = inner or placed
    return found


def names_at(mother, points):
    return [placed and placed.volume.name for placed in locate(mother, points)]
