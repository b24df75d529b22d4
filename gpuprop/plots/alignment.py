"""The residuals of a detector's hits, before and after its alignment."""

import numpy as np

from gpuprop.alignment_result import Alignment, Residuals
from gpuprop.plots import Axes, Figure, new_figure
from gpuprop.plots.fit import MOST_LABELS, ONE_SIGMA, median_and_width
from gpuprop.surfaces import Kind

COLORS = {"before": "tab:orange", "after": "navy"}
BINS = 80


def alignment_figure(alignment: Alignment, title: str) -> Figure:
    """A row for each measured coordinate: its residuals before and after, and then surface by surface."""
    states = {"before": alignment.before, "after": alignment.after}
    measured = [i for i in (0, 1) if any(np.isfinite(each.residual[:, i]).any() for each in states.values())] or [0]
    figure = new_figure(16, 0.6 + 3.4 * len(measured))
    chi2 = ", ".join(f"{each.chi2 / each.ndf:,.2f} {when}" for when, each in states.items() if each.ndf)
    figure.suptitle(f"{title}: chi2/ndf {chi2}", parse_math=False)
    ids = np.union1d(alignment.before.geometry_id, alignment.after.geometry_id)
    has_discs = bool((alignment.detector.surfaces(ids).kind == Kind.disc).any())
    for i, panels in zip(measured, figure.subplots(len(measured), 4, squeeze=False), strict=True):
        label = f"unbiased residual in l{i} [mm]" + "\n(on a disc, rad)" * (i == 1 and has_discs)
        for place, (when, residuals) in enumerate(states.items()):
            _draw_histogram(panels[place], residuals.residual[:, i], when, label)
            _draw_by_surface(panels[2 + place], residuals, i, ids, when, label)
    return figure


def _draw_histogram(panel: Axes, values: np.ndarray, when: str, label: str) -> None:
    panel.set(xlabel=label, ylabel="hits")
    if not len(values := values[np.isfinite(values)]):
        return
    reach = 1.4 * np.percentile(abs(values), 99) or 1.0
    counts, edges = np.histogram(values.clip(-reach, reach), BINS, (-reach, reach))
    panel.stairs(counts, edges, fill=True, color=COLORS[when], alpha=0.8)
    panel.locator_params(axis="x", nbins=5)
    panel.set_title("{}: median {:+.2g}, width {:.3g}".format(when, *median_and_width(values)), fontsize=10)


def _draw_by_surface(
    panel: Axes, residuals: Residuals, coordinate: int, ids: np.ndarray, when: str, label: str
) -> None:
    """Many surfaces get neither bars nor ids, which would cover each other."""
    are_few, values = len(ids) <= MOST_LABELS, residuals.residual[:, coordinate]
    panel.set_title(f"{when}: each surface's median{' and central 68%' * are_few}", fontsize=10)
    panel.set(xlabel="geometry_id" if are_few else "surfaces with hits, in the order of their ids", ylabel=label)
    if not (finite := np.isfinite(values)).any():
        return
    surface = np.searchsorted(ids, residuals.geometry_id[finite])
    order = np.argsort(surface, kind="stable")
    places, starts = np.unique(surface[order], return_index=True)
    low, median, high = np.array([np.percentile(v, ONE_SIGMA) for v in np.split(values[finite][order], starts[1:])]).T
    bars = [median - low, high - median] if are_few else None
    panel.errorbar(places, median, bars, fmt="o", markersize=4 if are_few else 1.5, color=COLORS[when])
    panel.axhline(0, color="0.6", linewidth=0.6)
    if are_few:
        names = [str(number) for number in ids.tolist()]
        panel.set_xticks(range(len(ids)), names, rotation=90 if len(" ".join(names)) > 40 else 0, fontsize=8)
