"""The material and the hits that straight tracks meet in a detector, against eta."""

from typing import Any, NamedTuple

import numpy as np

from gpuprop.detector.detector import Detector, geometry_of, parts_of, rows_with_ids
from gpuprop.detector.locate import locate
from gpuprop.detector.parts import Parts, SurfaceMaterial
from gpuprop.errors import warn
from gpuprop.materials.material import Material
from gpuprop.plots import Axes, Figure, new_figure
from gpuprop.plots.slices import material_colours
from gpuprop.result import Result
from gpuprop.status import MEANING, Status
from gpuprop.tracks import Tracks
from gpuprop.transport.navigate import navigate

BINS = 80
MOST_PARTS = 12  # of the budget; the smaller ones are taken together
GOLDEN_RATIO = (np.sqrt(5) - 1) / 2  # its multiples spread the tracks of every bin evenly over phi
Interval = tuple[float, float]
Point = tuple[float, ...]


class MaterialBudget(NamedTuple):
    edges: np.ndarray  # of the bins in eta; the others have a row for each bin and a column for each of its tracks
    x_over_x0: np.ndarray
    in_sensitive: np.ndarray  # the part of that in sensitive surfaces
    hits: np.ndarray
    parts: dict[str, np.ndarray]  # of x_over_x0 by material, the largest first


def _layer_name(parts: Parts, layer: SurfaceMaterial | None) -> str:
    material = dict(enumerate(parts.named)).get(int(layer.material)) if layer and not layer.axes else None
    return "" if layer is None else f"layers of {material.name}" if material else "layers"


def _logicals_of_legs(detector: Detector, result: Result, middles: np.ndarray) -> np.ndarray:
    """The index of the logical volume of each row's leg, and then of each track's last leg."""
    tree, tables = parts_of(detector).volumes, geometry_of(detector).volumes
    if tree is None or tables is None:
        return np.zeros(len(middles), int)
    index: dict[str, int] = {}
    for number, logical in enumerate(tree.logicals):
        if tree.logicals[index.setdefault(logical.name, number)].material != logical.material:
            index = {}  # the names do not tell the material
            break
    found = np.full(len(middles), -1)
    found[: len(result)] = [index.get(name, -1) for name in result.volume.tolist()]
    found[found < 0] = locate(tables, middles[found < 0]).logical
    return found


def _by_material(
    detector: Detector, result: Result, directions: np.ndarray, filling: Material | None
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Each straight track's x/X0 in each material, and each row's in its own layer."""
    parts, ends, count = parts_of(detector), result.ends, len(directions)
    assert ends is not None
    track = np.concatenate([result.track, np.arange(count)])
    lengths = np.concatenate(
        [result.path_length, ends.path_length - np.bincount(result.track, result.path_length, count)]
    )
    places = np.vstack([result.free_parameters[:, :3], ends.free_parameters[:, :3]])
    logical = _logicals_of_legs(detector, result, places - directions[track] * lengths[:, None] / 2)
    materials = [*(each.material for each in parts.volumes.logicals[:-1])] if parts.volumes is not None else []
    names = [each.name if each else "" for each in materials] + [f"filling of {filling.name}" if filling else ""]
    depths = lengths / np.array([each.radiation_length if each else np.inf for each in (*materials, filling)])[logical]

    surface = rows_with_ids(detector, result.geometry_id) if len(detector) else np.full(len(result), -1)
    of_layer = {layer: _layer_name(parts, layer) for layer in set(parts.layers)}
    layer_names = [*(of_layer[layer] for layer in parts.layers), ""]
    has_layer = np.array(list(map(bool, layer_names)))[surface]
    in_layer = np.where(has_layer, np.maximum(result.x_over_x0 - depths[: len(result)], 0), 0)

    labels, codes = np.unique([*names, *layer_names], return_inverse=True)
    code = np.concatenate([codes[: len(names)][logical], codes[len(names) :][surface]])
    cells = code * count + np.concatenate([track, result.track])
    sums = np.bincount(cells, np.concatenate([depths, in_layer]), len(labels) * count).reshape(-1, count)
    return {str(label): row for label, row in zip(labels, sums, strict=True) if row.max() > 1e-12}, in_layer


def _largest_first(parts: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    ranked = sorted(parts.items(), key=lambda item: -item[1].sum())
    if len(ranked) > MOST_PARTS:
        rest = [values for _, values in ranked[MOST_PARTS - 1 :]]
        ranked[MOST_PARTS - 1 :] = [(f"{len(rest)} others", np.sum(rest, axis=0))]
    return dict(ranked)


def scan(
    detector: Detector,
    origin: Point,
    eta: Interval,
    phi: Interval,
    per_bin: int,
    filling: Material | None = None,
    **machine: Any,
) -> MaterialBudget:
    count = BINS * per_bin
    index = np.arange(count) + 0.5
    etas, phis = np.interp(index, (0, count), eta), np.interp(index * GOLDEN_RATIO % 1, (0, 1), phi)
    momenta = np.column_stack([np.cos(phis), np.sin(phis), np.sinh(etas)])
    tracks = Tracks.from_momentum(origin, momenta, 1.0)
    options: dict[str, Any] = {"rows": "all", "interactions": False, "jacobian": False, "path_limit": 1e7}
    result = navigate(tracks, detector, field="none", material=filling, **options, **machine)
    assert result.ends is not None
    for status in sorted(set(map(Status, result.ends.status.tolist())) - {Status.ok, Status.left_detector}):
        failed = np.sum(result.ends.status == status)
        warn(f"{failed:,} tracks ended early as {status.name} ({MEANING[status]}), so their material is too low")
    parts, in_layer = _by_material(detector, result, momenta / np.cosh(etas)[:, None], filling)
    hit = result.sensitive & (result.status == 0)
    columns = (
        result.ends.x_over_x0,
        np.bincount(result.track[hit], in_layer[hit], count),
        np.bincount(result.track[hit], minlength=count),
    )
    total, in_sensitive, hits = (column.reshape(BINS, per_bin) for column in columns)
    split = {name: values.reshape(BINS, per_bin) for name, values in _largest_first(parts).items()}
    return MaterialBudget(np.linspace(*eta, BINS + 1), total, in_sensitive, hits, split)


def _draw_parts(panel: Axes, budget: MaterialBudget) -> None:
    below = np.zeros(BINS)
    for (name, values), colour in zip(budget.parts.items(), material_colours(list(budget.parts)), strict=True):
        above = below + values.mean(axis=1)
        panel.stairs(above, budget.edges, baseline=below, fill=True, color=colour, label=name.replace("$", r"\$"))
        below = above
    rows = -(-len(budget.parts) // 2)
    top = (1.12 + 0.08 * rows) * below.max()  # room for the legend
    panel.set(xlabel="eta", ylabel="mean x / X0, by material", xlim=budget.edges[[0, -1]], ylim=(0, top))
    panel.legend(loc="upper center", ncols=2, fontsize=8)


def budget_figure(budget: MaterialBudget, title: str) -> Figure:
    is_split = len(budget.parts) > 1
    figure = new_figure(17 if is_split else 12, 4.6)
    figure.suptitle(title, parse_math=False)
    material, *between, hits = figure.subplots(1, 2 + is_split)
    if is_split:
        _draw_parts(between[0], budget)
    for panel, values, name in ((material, budget.x_over_x0, "x / X0"), (hits, budget.hits, "hits per track")):
        low, high = np.percentile(values, (5, 95), axis=1)
        panel.stairs(high, budget.edges, baseline=low, fill=True, color="lightsteelblue", label="90% of the tracks")
        panel.stairs(values.mean(axis=1), budget.edges, baseline=None, color="navy", linewidth=1.5, label="mean")
        top = 1.3 * max(high.max(), values.mean(axis=1).max()) or 1
        panel.set(xlabel="eta", ylabel=name, xlim=budget.edges[[0, -1]], ylim=(0, top))
        panel.grid(alpha=0.3)
    if (part := budget.in_sensitive.mean(axis=1)).any():
        material.stairs(part, budget.edges, baseline=None, color="tab:red", label="mean in sensitive surfaces")
    if not budget.x_over_x0.any():
        material.text(0.5, 0.5, "the tracks met no material", ha="center", transform=material.transAxes)
    for panel in (material, hits):
        panel.legend(loc="upper center", ncols=3, fontsize=8)
    return figure
