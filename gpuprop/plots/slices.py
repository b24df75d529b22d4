"""Slices through a detector's volumes, coloured by material."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpuprop.detector.detector import Detector, geometry_of, parts_of
from gpuprop.detector.locate import locate
from gpuprop.errors import require
from gpuprop.materials.material import Material
from gpuprop.plots import Axes
from gpuprop.volumes.solid import Box, moved_box
from gpuprop.volumes.tree import VolumeTree

PIXELS = 500  # along each side of a slice
CHUNK = 10_000  # points that are located at once
GAS = 0.02  # g/cm^3, below which a material is drawn pale
GAS_COLOURS = ("#eef6fb", "#f3faea", "#fdf7e4", "#f9eff8")
OTHERS = "0.6"
COLOUR_ORDER = (8, 16, 4, 10, 18, 12, 3, 1, 7, 5, 9, 11, 17, 19, 13, 2, 0, 6)  # in tab20; those of tracks come last
Limits = Mapping[str, tuple[float, float]]  # by coordinate: x, y, z and r


def contents_box(tree: VolumeTree) -> Box:
    """It holds the volumes, but for a world, and any other single volume around all the rest."""
    placements, matrix, offset = tree.tops, np.eye(3), np.zeros(3)
    low, high = np.full(3, -np.inf), np.full(3, np.inf)
    while True:
        boxes = [moved_box(p.volume.solid.box, matrix @ p.matrix, matrix @ p.offset + offset) for p in placements]
        lows, highs = zip(*boxes, strict=True)
        low, high = np.maximum(low, np.min(lows, axis=0)), np.minimum(high, np.max(highs, axis=0))
        only, *others = placements
        if others or not only.volume.daughters:
            return low, high
        placements, matrix, offset = only.volume.daughters, matrix @ only.matrix, matrix @ only.offset + offset


def material_colours(materials: Sequence[Material | str]) -> list[Any]:
    """The first get the most distinct ones. Gases are pale, and what is left over is grey."""
    paired = require("matplotlib", "plot", "plotting").colormaps["tab20"].colors
    solids, gases = iter([paired[i] for i in COLOUR_ORDER]), iter(GAS_COLOURS)
    return [
        next(gases, GAS_COLOURS[-1]) if isinstance(each, Material) and each.density < GAS else next(solids, OTHERS)
        for each in materials
    ]


def _pixel_centres(view: str, at: np.ndarray, limits: Limits, pixels: int) -> np.ndarray:
    """Row by row. A slice in r is the half plane that has the z axis as its edge."""
    steps = (np.arange(pixels) + 0.5) / pixels
    points, phi = np.tile(at, (pixels**2, 1)), math.atan2(at[1], at[0])
    grid = np.meshgrid(*(np.interp(steps, (0, 1), limits[name]) for name in view))
    for name, values in zip(view, grid, strict=True):
        if name == "r":
            points[:, :2] = np.outer(values, (math.cos(phi), math.sin(phi)))
        else:
            points[:, "xyz".index(name)] = values.ravel()
    return points


def raster(detector: Detector, view: str, at: np.ndarray, limits: Limits, pixels: int = PIXELS) -> np.ndarray:
    """Each pixel's index among the tree's materials, or -1 where there is none."""
    tree, tables = parts_of(detector).volumes, geometry_of(detector).volumes
    assert tree is not None and tables is not None
    index: dict[Material | None, int] = {material: number for number, material in enumerate(tree.materials)}
    codes = np.array([index.get(logical.material, -1) for logical in tree.logicals])
    points = _pixel_centres(view, at, limits, pixels)
    found = [locate(tables, points[first : first + CHUNK]).logical for first in range(0, len(points), CHUNK)]
    return codes[np.concatenate(found)].reshape(pixels, pixels)


def default_point(detector: Detector, limits: Limits) -> np.ndarray:
    """The origin, or else the middle. If z = 0 is out of view or shows no material, the z that shows the most."""
    tree = parts_of(detector).volumes
    assert tree is not None
    at = np.array([0.0 if low < 0 < high else (low + high) / 2 for low, high in (limits[name] for name in "xyz")])
    density = np.array([*(material.density for material in tree.materials), 0.0])
    if not limits["z"][0] < 0 < limits["z"][1] or density[raster(detector, "xy", at, limits, 100)].max() < GAS:
        mass = density[raster(detector, "zx", at, limits, 100)].sum(axis=0)
        at[2] = np.interp(mass.argmax() + 0.5, (0, len(mass)), limits["z"]) if mass.any() else at[2]
    return at


def _title(view: str, at: np.ndarray) -> str:
    if "r" in view:
        return f"slice at phi = {math.atan2(at[1], at[0]) + 0:.3g}"
    (across,) = set("xyz") - set(view)
    return f"slice at {across} = {at['xyz'.index(across)] + 0:.6g} mm"


def draw_slices(panels: Mapping[str, Axes], detector: Detector, at: np.ndarray, limits: Limits) -> list[Any]:
    """Returns the legend's entries, for the materials that show, the largest first."""
    colors, patches = (require(f"matplotlib.{name}", "plot", "plotting") for name in ("colors", "patches"))
    tree = parts_of(detector).volumes
    assert tree is not None
    images = {view: raster(detector, view, at, limits) for view in panels}
    areas = sum(np.bincount(image[image >= 0], minlength=len(tree.materials)) for image in images.values())
    shown = np.argsort(-np.asarray(areas), kind="stable")[: np.count_nonzero(areas)]
    palette, names = np.ones((len(tree.materials) + 1, 3)), dict[Any, list[str]]()
    for code, colour in zip(shown, material_colours([tree.materials[code] for code in shown]), strict=True):
        palette[code] = colors.to_rgb(colour)
        if tree.materials[code].density >= GAS:
            palette[code] += 0.3 * (1 - palette[code])  # so that tracks and surfaces stand out
        names.setdefault(tuple(palette[code]), []).append(tree.materials[code].name.replace("$", r"\$"))
    for view, panel in panels.items():
        across, up = limits[view[0]], limits[view[1]]
        panel.imshow(
            palette[images[view]], extent=(*across, *up), origin="lower", aspect="auto", interpolation="antialiased"
        )
        panel.set(xlim=across, ylim=up)
        if "z" not in view and 0.2 < np.ptp(across) / np.ptp(up) < 5:
            panel.set_aspect("equal", adjustable="box")
        panel.set_title(", ".join(filter(None, [_title(view, at), panel.get_title()])), fontsize=9)
    return [
        patches.Patch(facecolor=colour, edgecolor="0.5", label=own[0] + f" and {len(own) - 1} more" * (len(own) > 1))
        for colour, own in names.items()
    ]
