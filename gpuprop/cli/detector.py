"""gpuprop detector

A telescope is drawn from above and from the side, and a barrel's view in xy leaves out the surfaces that face z.
Volumes are drawn as slices of 500 x 500 pixels, so a thin one may not show until you narrow the limits. Surfaces and
tracks are projected on top. The material is that along straight tracks, in 80 bins of eta. In --views, the first letter
is the horizontal axis, and zr is the half plane through --at.
"""

import argparse
import collections
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from gpuprop.cli.generate import interval
from gpuprop.cli.given import READING, detector_files, field_files, given_options, take_detector, take_field
from gpuprop.cli.options import FIELD, MACHINE, Option, add_options
from gpuprop.cli.volume_info import print_id, print_volumes
from gpuprop.detector.bounds import Limit, Shape
from gpuprop.detector.detector import Detector, checksum_of, parts_of
from gpuprop.detector.parts import NO_MATERIAL, Parts, SurfaceMaterial
from gpuprop.errors import InputError, printable, unknown
from gpuprop.io.files import check_output
from gpuprop.materials.material import find_material
from gpuprop.plots import Figure, save_figure
from gpuprop.plots.budget import MaterialBudget, budget_figure, scan
from gpuprop.plots.detector import axis_of, detector_figure
from gpuprop.plots.result import read_first_tracks
from gpuprop.plots.wireframe import is_endless, navigated_rows, points_of, wireframe
from gpuprop.settings import check_whole
from gpuprop.surfaces import Kind

ACTIONS = {
    "info": "show its surfaces, volumes, material, resolutions, extent and ids",
    "plot": "draw its surfaces, and slices through its volumes, optionally with a result's tracks",
    "material": "plot x/X0 by material, and the number of hits against eta",
}
TABLE_ROWS = 10
VIEWS = ("xy", "yx", "xz", "zx", "yz", "zy", "zr")
FILLING = {"material": Option(str, "NAME", "what fills the space that no volume takes (default: vacuum)")}
FORWARD_ETA = 4.0  # the span of a scan along z, over which the angle to the axis shrinks 55 times


def point(text: str) -> tuple[float, ...]:
    values = tuple(float(value) for value in text.split(","))
    if len(values) != 3 or not all(map(math.isfinite, values)):
        raise ValueError(text)
    return values


def configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(required=True, dest="action", metavar="ACTION")
    info, plot, material = (
        actions.add_parser(name, help=text, description=f"{text[0].upper()}{text[1:]}.")
        for name, text in ACTIONS.items()
    )
    for action in (info, plot, material):
        action.add_argument("file", metavar="FILE", help="a detector of ACTS, detray or Delphes, or in GDML or TOML")
        add_options(action, [name for name in READING if name != "resolution" or action is info])
    for action, ending in ((plot, ".png"), (material, "-material.png")):
        action.add_argument("-o", "--output", metavar="OUT.png", help=f"default: FILE's name with {ending}, here")
        action.set_defaults(ending=ending)
        add_options(action, ["overwrite"])
    info.add_argument(
        "--id",
        type=int,
        action="append",
        dest="ids",
        metavar="N",
        help="tell only what has this geometry_id; may repeat",
    )
    plot.add_argument("--views", metavar="VIEWS", help=f"some of {','.join(VIEWS)} (default: two that suit it)")
    plot.add_argument(
        "--at",
        type=point,
        metavar="X,Y,Z",
        help="mm; the slices go through it (default: 0,0,0, if it has volumes there)",
    )
    for name in "xyzr":
        plot.add_argument(f"--{name}lim", type=interval, metavar="LOW,HIGH", help=f"the range of {name} to show, in mm")
    plot.add_argument("--result", metavar="RESULT.h5", help="draw its first tracks and their hits too")
    plot.add_argument("--tracks", type=int, default=50, metavar="N", help="how many of them (default: 50)")
    add_options(plot.add_argument_group("the result's field, if that was a map's file"), FIELD)
    material.add_argument("--eta", type=interval, metavar="LOW,HIGH", help="default: -4,4, or a telescope's opening")
    material.add_argument(
        "--phi", type=interval, metavar="LOW,HIGH", help="rad (default: all, or along a telescope in x or y)"
    )
    material.add_argument("--origin", type=point, metavar="X,Y,Z", help="mm (default: 0,0,0, or before a telescope)")
    material.add_argument("--per-bin", type=int, default=100, metavar="N", help="tracks in each bin (default: 100)")
    add_options(material, FILLING, FILLING)
    add_options(material, MACHINE)


def run(arguments: argparse.Namespace) -> None:
    options, name = given_options(arguments) | {"detector": arguments.file}, Path(arguments.file).name
    overwrite = options.get("overwrite", False)
    inputs = [*detector_files(options), *filter(None, [getattr(arguments, "result", None)]), *field_files(options)]
    if arguments.action != "info":
        output = arguments.output or Path(name.removesuffix(".gz")).stem + arguments.ending
        check_output(output, overwrite, inputs)
    detector = take_detector(options)
    if arguments.action == "info" and arguments.ids:
        for geometry_id in arguments.ids:
            print_id(parts_of(detector), geometry_id)
        return None
    if arguments.action == "info":
        return _print_info(detector)
    figure = (_plot if arguments.action == "plot" else _material)(detector, name, arguments, options)
    save_figure(figure, output, overwrite, inputs)
    print(f"plot     {output}")


def _framing(parts: Parts, arguments: argparse.Namespace) -> dict[str, Any]:
    """The views, the slices' point and the limits that the flags ask for."""
    views = [] if arguments.views is None else list(dict.fromkeys(map(str.strip, arguments.views.split(","))))
    for view in views:
        if view not in VIEWS:
            raise unknown("view", view, VIEWS)
    if arguments.at and parts.volumes is None:
        raise InputError("--at places the slices through volumes, and this detector has none")
    limits = {name: given for name in "xyzr" if (given := getattr(arguments, f"{name}lim"))}
    for name, (low, high) in limits.items():
        if low == high:
            raise InputError(f"--{name}lim needs a low and a higher value")
    return {"views": views, "at": arguments.at, "limits": limits}


def _has_ids(parts: Parts, ids: np.ndarray) -> bool:
    known = np.isin(ids, parts.geometry_id)
    if (tree := parts.volumes) is not None:
        known |= (ids >= tree.first_id) & (ids <= tree.first_id + len(tree))
    return bool(known.all())


def _plot(detector: Detector, name: str, arguments: argparse.Namespace, options: dict[str, Any]) -> Figure:
    check_whole("tracks", arguments.tracks, 1)
    parts = parts_of(detector)
    framing = _framing(parts, arguments)
    if arguments.result is None:
        if options.keys() & FIELD:
            raise InputError("a field is only for drawing the tracks of a --result")
        counts = {"surfaces": len(navigated_rows(parts)), "volumes": len(parts.volumes or ())}
        contents = ", ".join(f"{count:,} {what}" for what, count in counts.items() if count) or "0 surfaces"
        return detector_figure(detector, f"{name}: {contents}", **framing)
    result, count = read_first_tracks(arguments.result, arguments.tracks)
    if result.geometry_id is not None and not _has_ids(parts, result.geometry_id):
        raise InputError(f"{arguments.result} crosses surfaces that {name} does not have; give the run's own detector")
    field = take_field(options) if options.keys() & FIELD else None
    title = f"{name}, with {count} tracks of {Path(arguments.result).name}"
    return detector_figure(detector, title, result, field, **framing)


def _scan_defaults(parts: Parts, origin: tuple[float, ...] | None) -> dict[str, Any]:
    """The default origin, eta and phi of a scan's tracks."""
    if (axis := axis_of(parts)) is None:
        return {"origin": origin or (0.0, 0.0, 0.0), "eta": (-4.0, 4.0), "phi": (-math.pi, math.pi)}
    points = points_of(wireframe(parts), np.ones(len(parts.kind), bool))
    low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
    start = np.array(origin or ((low + high) / 2).round(3))
    if origin is None:
        start[axis] = low[axis] - 0.1 * (high - low).max()
        if axis == 2 and (low[:2] < 0).all() and (high[:2] > 0).all() and min(-low[2], high[2]) < -1:
            start[:] = 0  # it looks at the origin, as a forward spectrometer does
    ahead = max(low[axis] - start[axis], high[axis] - start[axis], key=abs)
    if axis == 2:
        width = np.hypot(*np.maximum(abs(low - start), abs(high - start))[:2])
        widest = math.asinh(abs(ahead) / (2 * width))
        eta = sorted(math.copysign(value, ahead) for value in (widest, widest + FORWARD_ETA))
        return {"origin": tuple(start), "eta": tuple(eta), "phi": (-math.pi, math.pi)}
    opening = 2 * math.asinh(max(abs(low[2] - start[2]), abs(high[2] - start[2])) / (abs(ahead) or 1.0))
    phi = math.atan2(ahead, 0) if axis else math.atan2(0, ahead)
    return {"origin": tuple(start), "eta": (-opening, opening), "phi": (phi, phi)}


def _material(detector: Detector, name: str, arguments: argparse.Namespace, options: dict[str, Any]) -> Figure:
    check_whole("per-bin", arguments.per_bin, 1)
    gun = _scan_defaults(parts_of(detector), arguments.origin)
    gun |= {key: value for key in ("eta", "phi") if (value := getattr(arguments, key))}
    if not -20 <= gun["eta"][0] < gun["eta"][1] <= 20:
        raise InputError("--eta needs a low and a higher value, between -20 and 20")
    machine = {key: options[key] for key in MACHINE & options.keys()}
    filling = find_material(options.get("material"), {})
    budget = scan(detector, **gun, per_bin=arguments.per_bin, filling=filling, **machine)
    origin = ", ".join(f"{x + 0:.5g}" for x in gun["origin"])
    phi = " to ".join(f"{x:.3g}" for x in sorted({*gun["phi"]}))
    title = f"{budget.hits.size:,} straight tracks from ({origin}) mm, at phi {phi}"
    print(f"{title}\n{'eta':>16}  mean x/X0  most x/X0  mean hits  fewest hits")
    edges = budget.edges[:: (len(budget.edges) - 1) // TABLE_ROWS].round(9) + 0
    depths, counts = (values.reshape(TABLE_ROWS, -1) for values in (budget.x_over_x0, budget.hits))
    for low, high, depth, hits in zip(edges, edges[1:], depths, counts, strict=False):
        print(f"{low:6.3f} to {high:6.3f}{depth.mean():11.4f}{depth.max():11.4f}{hits.mean():11.2f}{hits.min():13}")
    _print_parts(budget)
    return budget_figure(budget, f"{name}: {title}")


def _print_parts(budget: MaterialBudget) -> None:
    width = max([16, *map(len, budget.parts)])
    if budget.parts:
        print(f"\n{'material':{width}}  mean x/X0  most x/X0      share")
    for name, depth in budget.parts.items():
        share = depth.sum() / budget.x_over_x0.sum()
        print(f"{printable(name):{width}}{depth.mean():11.4f}{depth.max():11.4f}{share:11.1%}")


def _shape_name(kind: int, shape: Shape) -> str:
    if len(shape) != 1:
        return "union of shapes"
    (patch,) = shape
    strips, rings, sectors = ([bound for bound in patch if bound.limit == limit] for limit in Limit)
    if is_endless(kind, shape):
        return "endless"
    if kind == Kind.line:
        return "drift cell" if any(bound.a or bound.b for bound in strips) else "straw"
    if kind == Kind.cone:
        return "sector of a cone" if sectors else "cone"
    if kind != Kind.cylinder and not rings:
        return "rectangle" if len(strips) == 2 else f"polygon of {len(strips)} sides"
    if any(ring.a or ring.b for ring in rings):
        return "annulus"
    whole = "tube" if kind == Kind.cylinder else "ellipse" if any(ring.c != ring.d for ring in rings) else "ring"
    return f"sector of {'an' if whole == 'ellipse' else 'a'} {whole}" if sectors else whole


def _x_over_x0(parts: Parts, layer: SurfaceMaterial | None) -> np.ndarray:
    """x/X0 across each bin that has material."""
    if layer is None:
        return np.empty(0)
    filled = (layer.material != NO_MATERIAL) & (layer.thickness > 0)
    return layer.thickness[filled] / parts.material_table.properties.radiation_length[layer.material[filled]]


def _counted(names: Iterable[str]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in collections.Counter(names).most_common()) or "none"


def _span(values: np.ndarray) -> str:
    return " to ".join(dict.fromkeys(f"{value:.3g}" for value in (values.min(), values.max())))


def _print_measured(parts: Parts, rows: np.ndarray) -> None:
    """A line for each group of like surfaces. Where there are many widths, a line gives their range."""
    widths = np.full((len(rows), 2), np.nan) if parts.resolution is None else parts.resolution[rows]
    angles = np.zeros((len(rows), 2)) if parts.stereo is None else parts.stereo[rows]
    keys = np.nan_to_num(widths)
    if len(np.unique(keys, axis=0)) > TABLE_ROWS:
        keys = keys > 0
    for number, key in enumerate(np.unique(keys, axis=0)[::-1]):
        own = (keys == key).all(axis=1)
        what = " and ".join(f"l{axis} to {_span(widths[own, axis])} mm" for axis in np.flatnonzero(key))
        turned = angles[own][:, key > 0]
        stereo = f", at stereo angles of {_span(turned)} rad" if turned.any() else ""
        print(f"  {'' if number else 'measure':8} {own.sum():,} {what or 'nothing'}{stereo}")


def _print_info(detector: Detector) -> None:
    parts = parts_of(detector)
    rows = navigated_rows(parts)
    ignored = len(parts.kind) - len(rows)
    print(f"surfaces {len(rows):,}" + (f", and {ignored:,} more that navigation ignores" if ignored else ""))
    for role, own in (("sensitive", rows[parts.sensitive[rows]]), ("passive", rows[~parts.sensitive[rows]])):
        if len(rows) or parts.volumes is None:
            print(f"{role:8} {len(own):,}")
        if not len(own):
            continue
        layers = [parts.layers[row] for row in own]
        depths = [_x_over_x0(parts, layer) for layer in layers]
        forms = (
            "without" if layer is None or not len(depth) else "binned" if layer.axes else "uniform"
            for layer, depth in zip(layers, depths, strict=True)
        )
        every = np.concatenate(depths)
        print(f"  kinds    {_counted(Kind(kind).name for kind in parts.kind[own])}")
        print(f"  shapes   {_counted(_shape_name(parts.kind[row], parts.shapes[row]) for row in own)}")
        thickness = f"; {every.min():.3g} to {every.max():.3g} X0 thick" if len(every) else ""
        print(f"  material {_counted(forms)}{thickness}")
        if role == "sensitive":
            _print_measured(parts, own)
    points = points_of(wireframe(parts), np.ones(len(parts.kind), bool), ribs=True)
    if np.isfinite(points).any():
        spans = zip("xyzr", [*points.T, np.hypot(points[:, 0], points[:, 1])], strict=True)
        extent = ", ".join(
            f"{name} {np.nanmin(x).round(1) + 0:g} to {np.nanmax(x).round(1) + 0:g}" for name, x in spans
        )
        endless = any(is_endless(parts.kind[row], parts.shapes[row]) for row in rows)
        print(f"extent   {extent} mm" + (", with the endless surfaces cut off" if endless else ""))
        print(f"ids      {parts.geometry_id[rows].min()} to {parts.geometry_id[rows].max()}")
    if parts.volumes is not None:
        print_volumes(parts.volumes)
    print(f"checksum {checksum_of(detector)}")
