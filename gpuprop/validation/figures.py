"""The report's figures."""

from collections.abc import Sequence

import numpy as np

from gpuprop.plots import Axes, Figure, new_figure
from gpuprop.validation.derivatives import LIMIT, Comparison
from gpuprop.validation.pulls import EDGES, expected_counts
from gpuprop.validation.run import Validation
from gpuprop.validation.study import PAPER_GEOMETRIES, PARAMETERS

ELEMENTS = [f"d({row})/d({column})" for row in PARAMETERS for column in PARAMETERS]
SMALLEST = 1e-17  # where a residual of exactly 0 is drawn


def _log(values: np.ndarray) -> np.ndarray:
    """Logarithms on linear axes draw many times faster than log axes, and survive having no data."""
    return np.log10(np.maximum(values, SMALLEST))


def step_size(validation: Validation) -> Figure:
    figure = new_figure(6.5, 4)
    panel = figure.subplots()
    for scan in validation.scans[:2]:
        panel.plot(np.log10(scan.tolerances), _log(scan.mean_step), "o-", label=scan.geometry)
    panel.set(xlabel="log10(tolerance / mm)", ylabel="log10(mean step / mm)")
    panel.legend()
    return figure


def _elements_axis(panel: Axes, comparisons: Sequence[Comparison], title: str) -> None:
    panel.axhline(np.log10(LIMIT), color="0.5", linestyle="--", linewidth=0.8)
    zero = np.flatnonzero(np.any([np.isnan(c.median[-1]).ravel() for c in comparisons], axis=0))
    panel.plot(zero, np.full(len(zero), -16.5), "kx", label="zero by symmetry where a point is missing")
    panel.set_xticks(range(25), ELEMENTS, rotation=90, fontsize=7)
    panel.set(title=title, ylabel="log10(median relative residual)", ylim=(-17.3, 1.5))
    panel.grid(axis="x", color="0.92")


def residuals(validation: Validation) -> Figure:
    from matplotlib import colormaps

    figure = new_figure(13, 11)
    for panel, scan in zip(figure.subplots(3, 2, sharex=True).flat, validation.scans, strict=True):
        colors = colormaps["viridis_r"](np.linspace(0.05, 1, len(scan.tolerances)))
        for tolerance, median, color in zip(scan.tolerances, scan.median, colors, strict=True):
            panel.plot(_log(median.ravel()), "o", color=color, markersize=3.5, label=f"{tolerance:.0e} mm")
        panel.plot(_log(scan.uncertainty.ravel()), "r_", markersize=11, label="Ridders' uncertainty")
        _elements_axis(panel, [scan], scan.geometry)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=8, fontsize=8)
    return figure


def setups(validation: Validation) -> Figure:
    figure = new_figure(13, 5)
    for panel, geometry in zip(figure.subplots(1, 2), PAPER_GEOMETRIES, strict=True):
        own = [comparison for comparison in validation.comparisons if comparison.geometry == geometry]
        for comparison, marker in zip(own, "os^v", strict=True):
            panel.plot(_log(comparison.median[-1].ravel()), marker, fillstyle="none", label=comparison.setup)
        _elements_axis(panel, own, geometry)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    return figure


def examples(validation: Validation) -> Figure:
    figure = new_figure(11, 3.6)
    theta, qop = np.abs(validation.scans[0].examples.T)
    columns = (_log(theta), "log10 |d(theta)/d(l0) mm|"), (qop, "|d(q/p)/d(q/p)|")
    for panel, (values, label) in zip(figure.subplots(1, 2), columns, strict=True):
        counts, edges = np.histogram(values, 50, (values.min() - 0.01, values.max() + 0.01) if len(values) else None)
        panel.stairs(counts, edges, fill=True)
        panel.set(xlabel=label, ylabel="tracks", yscale="symlog")
    return figure


def pulls(validation: Validation) -> Figure:
    figure = new_figure(14, 5.6)
    centers = (EDGES[1:] + EDGES[:-1]) / 2
    for row, measured in zip(figure.subplots(2, 5, sharex=True, sharey=True), validation.pulls, strict=True):
        for panel, name, values, fit in zip(row, PARAMETERS, measured.pulls.T, measured.fits, strict=True):
            counts = np.histogram(values, EDGES)[0]
            panel.plot(centers, np.log10(np.where(counts, counts, np.nan)), "k.", markersize=3)
            panel.plot(centers, _log(expected_counts(len(values), fit[0], fit[1])), "r", linewidth=1)
            panel.set_title(f"{name}: mean {fit[0]:.3f}, width {fit[1]:.3f}", fontsize=9)
            panel.set_ylim(-0.3, np.log10(measured.count / 12))
        row[0].set_ylabel(f"{measured.geometry}\nlog10(tracks)")
    figure.supxlabel("pull")
    return figure


def p_values(validation: Validation) -> Figure:
    figure = new_figure(11, 3.6)
    for panel, measured in zip(figure.subplots(1, 2), validation.pulls, strict=True):
        panel.stairs(*np.histogram(measured.p_values, 100, (0, 1)), fill=True)
        panel.axhline(len(measured.p_values) / 100, color="red", linewidth=1)
        panel.set(title=measured.geometry, xlabel="p-value", ylabel="tracks")
    return figure


def convergence(validation: Validation) -> Figure:
    figure = new_figure(11, 4)
    labels = {"position_error": "position error / mm", "jacobian_error": "Jacobian error"}
    for panel, (name, label) in zip(figure.subplots(1, 2), labels.items(), strict=True):
        for measured in validation.convergence:
            errors = getattr(measured, name)
            legend = f"{measured.stepper}: order {measured.order(errors):.1f}"
            panel.plot(_log(measured.steps), _log(errors), "o-", label=legend)
        panel.set(xlabel="log10(steps per track)", ylabel=f"log10(median {label})")
        panel.legend()
    return figure


FIGURES = {draw.__name__: draw for draw in (step_size, residuals, setups, examples, pulls, p_values, convergence)}
