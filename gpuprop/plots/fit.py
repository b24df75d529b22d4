"""The quality of a fit: its chi2, its residuals by layer, and the pulls of its parameters."""

from typing import Any, NamedTuple

import numpy as np

from gpuprop.fit_result import FitResult
from gpuprop.flat_table import parameter_names
from gpuprop.io.detectors.ids import decode
from gpuprop.io.tracks.fits import p_values
from gpuprop.plots import Axes, Figure, new_figure

ONE_SIGMA = (15.8655, 50, 84.1345)  # the percentiles of a Gaussian's mean, and of one sigma to each side
PULL_EDGES = np.linspace(-5, 5, 41)
MOST_LABELS = 50
FEW_HITS = 20  # a layer with fewer is drawn in grey, lest its chance offset be taken for a misalignment
BARS: dict[str, Any] = {"fill": True, "color": "lightsteelblue"}


class Layers(NamedTuple):
    title: str
    labels: list[str]
    of_hit: np.ndarray  # an index into the labels


def median_and_width(values: np.ndarray) -> tuple[float, float]:
    """The width is half that of the central 68%, which is a Gaussian's sigma and ignores tails."""
    if not len(values := values[np.isfinite(values)]):
        return np.nan, np.nan
    low, median, high = np.percentile(values, ONE_SIGMA)
    return median, (high - low) / 2


def layers_of(geometry_id: np.ndarray) -> Layers:
    """ACTS's volumes and layers if all the ids have them, and else the surfaces."""
    ids, surface = np.unique(geometry_id, return_inverse=True)
    parts = [decode(number) for number in ids.tolist()]
    if not parts or not all(part.volume for part in parts):
        return Layers("geometry_id", [str(number) for number in ids], surface)
    layers, layer = np.unique([(part.volume, part.layer) for part in parts], axis=0, return_inverse=True)
    return Layers("volume / layer", [f"{volume} / {number}" for volume, number in layers], layer.ravel()[surface])


def fit_figure(fit: FitResult, pulls: np.ndarray | None, title: str) -> Figure:
    """`pulls` are those of the parameters, with a row for each track."""
    rows = 3 + (pulls is not None)
    figure = new_figure(15, 3.1 * rows)
    figure.suptitle(title, parse_math=False)
    strips: Any = figure.subfigures(rows, 1)
    chi2, ndf = fit.chi2[fit.ok], fit.ndf[fit.ok]
    left, right = strips[0].subplots(1, 2)
    _draw_chi2(left, chi2[ndf > 0], ndf[ndf > 0])
    _draw_p_values(right, p_values(chi2, ndf))

    hits = fit.hits[fit.hits.used]
    layers = layers_of(hits.geometry_id)
    for i, (residuals, ratios) in enumerate(zip(strips[1].subplots(1, 2), strips[2].subplots(1, 2), strict=True)):
        _draw_by_layer(residuals, hits.residual[:, i], layers)
        residuals.set_ylabel(f"unbiased residual in l{i}\n[{'mm; on a disc, rad' if i else 'mm'}]")
        _draw_by_layer(ratios, hits.pull[:, i], layers)
        ratios.set_ylabel(f"its pull in l{i}")
        ratios.axhspan(-1, 1, color="tab:green", alpha=0.12, linewidth=0)
        ratios.set_title(_describe(hits.pull[:, i]), fontsize=10)
    if pulls is not None:
        panels = strips[3].subplots(1, pulls.shape[1])
        for panel, name, values in zip(panels, parameter_names(fit.angles), pulls.T, strict=False):
            _draw_pulls(panel, values[np.isfinite(values)], name)
    return figure


def _describe(pulls: np.ndarray) -> str:
    median, width = median_and_width(pulls)
    return "" if np.isnan(median) else f"median {median:+.2f}, width {width:.2f}"


def _say(panel: Axes, text: str) -> None:
    panel.text(0.5, 0.5, text, ha="center", transform=panel.transAxes)


def _histogram(panel: Axes, values: np.ndarray, edges: np.ndarray, expected: np.ndarray, label: str) -> None:
    """`expected` has the number in each bin. Values beyond the edges are counted in the outermost bins."""
    panel.stairs(np.histogram(values.clip(edges[0], edges[-1]), edges)[0], edges, **BARS)
    panel.plot((edges[1:] + edges[:-1]) / 2, expected, color="tab:red", label="expected")
    panel.set(xlabel=label, ylabel="tracks", xlim=edges[[0, -1]], ylim=(0, None))


def _draw_chi2(panel: Axes, chi2: np.ndarray, ndf: np.ndarray) -> None:
    from scipy.special import chdtr

    if not len(ndf):
        return _say(panel, "no fitted track has a degree of freedom")
    edges = np.linspace(0, max(3, 1.2 * np.percentile(chi2 / ndf, 95)), 61)
    # Each track has its own ndf, so the expected curve is a sum of chi2 distributions.
    each, counts = np.unique(ndf, return_counts=True)
    below = counts @ chdtr(each[:, None], each[:, None] * np.append(edges[:-1], np.inf))
    _histogram(panel, chi2 / ndf, edges, np.diff(below), "chi2 / ndf (the last bin holds all beyond it)")
    panel.set_title(f"sum of chi2 / sum of ndf = {chi2.sum() / ndf.sum():.3f}", fontsize=10)
    panel.legend()


def _draw_p_values(panel: Axes, values: np.ndarray) -> None:
    bins = 20
    _histogram(panel, values, np.linspace(0, 1, bins + 1), np.full(bins, len(values) / bins), "p-value")


def _draw_by_layer(panel: Axes, values: np.ndarray, layers: Layers) -> None:
    finite = np.isfinite(values)
    if not finite.any():
        return _say(panel, "no hit has one")
    order = np.argsort(layers.of_hit[finite], kind="stable")
    places, starts, counts = np.unique(layers.of_hit[finite][order], return_index=True, return_counts=True)
    low, median, high = np.array([np.percentile(v, ONE_SIGMA) for v in np.split(values[finite][order], starts[1:])]).T
    bars = np.array([median - low, high - median])
    for some, color in ((counts >= FEW_HITS, "navy"), (counts < FEW_HITS, "0.7")):
        panel.errorbar(places[some], median[some], bars[:, some], fmt="o", markersize=3, color=color)
    panel.axhline(0, color="0.6", linewidth=0.6)
    ticks = range(0, len(layers.labels), -(-len(layers.labels) // MOST_LABELS))
    labels = [layers.labels[i] for i in ticks]
    panel.set_xticks(ticks, labels, rotation=90 if len(" ".join(labels)) > 60 else 0, fontsize=8)
    panel.set(
        xlabel=f"{layers.title} (the median and the central 68%; grey with few hits)", xlim=(-1, len(layers.labels))
    )


def _draw_pulls(panel: Axes, pulls: np.ndarray, name: str) -> None:
    from scipy.special import ndtr

    _histogram(panel, pulls, PULL_EDGES, len(pulls) * np.diff(ndtr(PULL_EDGES)), f"(fit - truth) / error of {name}")
    panel.set_title(_describe(pulls) or "not fitted", fontsize=10)
