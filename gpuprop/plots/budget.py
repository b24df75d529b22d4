"""The material and the hits that straight tracks meet in a detector, against eta."""

from typing import Any, NamedTuple

import numpy as np

from gpuprop.detector.detector import Detector
from gpuprop.plots import Figure, new_figure
from gpuprop.tracks import Tracks
from gpuprop.transport.navigate import navigate

BINS = 80
GOLDEN_RATIO = (np.sqrt(5) - 1) / 2  # its multiples spread the tracks of every bin evenly over phi
Interval = tuple[float, float]
Point = tuple[float, ...]


class MaterialBudget(NamedTuple):
    edges: np.ndarray  # of the bins in eta; the others have a row for each bin and a column for each of its tracks
    x_over_x0: np.ndarray
    in_sensitive: np.ndarray  # the part of that in sensitive surfaces
    hits: np.ndarray


def scan(
    detector: Detector, origin: Point, eta: Interval, phi: Interval, per_bin: int, **machine: Any
) -> MaterialBudget:
    count = BINS * per_bin
    index = np.arange(count) + 0.5
    etas, phis = np.interp(index, (0, count), eta), np.interp(index * GOLDEN_RATIO % 1, (0, 1), phi)
    tracks = Tracks.from_momentum(origin, np.column_stack([np.cos(phis), np.sin(phis), np.sinh(etas)]), 1.0)
    options: dict[str, Any] = {"rows": "all", "interactions": False, "jacobian": False, "path_limit": 1e7}
    result = navigate(tracks, detector, field="none", **options, **machine)
    assert result.ends is not None
    hit = result.sensitive & (result.status == 0)
    columns = (
        result.ends.x_over_x0,
        np.bincount(result.track[hit], result.x_over_x0[hit], count),
        np.bincount(result.track[hit], minlength=count),
    )
    return MaterialBudget(np.linspace(*eta, BINS + 1), *(column.reshape(BINS, per_bin) for column in columns))


def budget_figure(budget: MaterialBudget, title: str) -> Figure:
    figure = new_figure(12, 4.6)
    figure.suptitle(title, parse_math=False)
    material, hits = figure.subplots(1, 2)
    for panel, values, name in ((material, budget.x_over_x0, "x / X0"), (hits, budget.hits, "hits per track")):
        low, high = np.percentile(values, (5, 95), axis=1)
        panel.stairs(high, budget.edges, baseline=low, fill=True, color="lightsteelblue", label="90% of the tracks")
        panel.stairs(values.mean(axis=1), budget.edges, baseline=None, color="navy", linewidth=1.5, label="mean")
        top = 1.3 * max(high.max(), values.mean(axis=1).max()) or 1
        panel.set(xlabel="eta", ylabel=name, xlim=budget.edges[[0, -1]], ylim=(0, top))
        panel.grid(alpha=0.3)
    part = budget.in_sensitive.mean(axis=1)
    material.stairs(part, budget.edges, baseline=None, color="tab:red", label="mean in sensitive surfaces")
    if not budget.x_over_x0.any():
        material.text(0.5, 0.5, "the tracks met no material", ha="center", transform=material.transAxes)
    for panel in (material, hits):
        panel.legend(loc="upper center", ncols=3, fontsize=9)
    return figure
