"""The errors that detectors give, against momentum and eta."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from gpuprop.errors import require
from gpuprop.flat_table import Columns
from gpuprop.plots import Axes, Figure, new_figure

# Each column's words, and the factor to their unit.
PERIGEE = {
    "sigma_d0": ("error of d0 (um)", 1e3),
    "sigma_z0": ("error of z0 (um)", 1e3),
    "sigma_pt_over_pt": ("relative error of pT (%)", 1e2),
}
POINTING = {
    "sigma_l0": ("error of l0 (um)", 1e3),
    "sigma_l1": ("error of l1 (um)", 1e3),
    "sigma_tx": ("error of tx (urad)", 1e6),
    "sigma_ty": ("error of ty (urad)", 1e6),
}
STYLES = (("-", "o"), ("--", "s"), (":", "^"), ("-.", "D"))
SLICES = 3  # values of the other variable that get a curve

Tables = Mapping[str, Columns]  # by the detector's name


def perigee_figure(tables: Tables, title: str) -> Figure:
    figure, first = new_figure(15, 8.4), next(iter(tables.values()))
    figure.suptitle(title, parse_math=False)
    views = (("pt", "eta", "pT (GeV)", "eta {:.3g}"), ("eta", "pt", "eta", "{:.3g} GeV"))
    for panels, (along, fixed, axis, words) in zip(figure.subplots(2, len(PERIGEE)), views, strict=True):
        # The slices are spread over the values at which some track is fitted.
        values = np.unique(first[fixed][np.any([table["fitted"] > 0 for table in tables.values()], axis=0)])
        values = values[(values >= 0) | ~np.isin(-values, values)]  # the curves of eta and -eta mostly coincide
        chosen = values[np.unique(np.linspace(0, len(values) - 1, SLICES).round().astype(int))]
        for panel, (column, (label, factor)) in zip(panels, PERIGEE.items(), strict=True):
            for (number, value), (name, style) in itertools.product(enumerate(chosen), _styles(tables).items()):
                table, rows = tables[name], first[fixed] == value
                legend = words.format(value) + (f", {name}" if len(tables) > 1 else "")
                panel.plot(table[along][rows], factor * table[column][rows], color=f"C{number}", label=legend, **style)
            panel.set(xscale="log" if along == "pt" else "linear", yscale="log")
            _finish(panel, axis, label)
        _legend(panels[-1])
    return figure


def pointing_figure(tables: Tables, title: str) -> Figure:
    figure = new_figure(14, 4.2)
    figure.suptitle(title, parse_math=False)
    panels = figure.subplots(1, len(POINTING))
    for panel, (column, (label, factor)) in zip(panels, POINTING.items(), strict=True):
        for name, style in _styles(tables).items():
            panel.plot(tables[name]["momentum"], factor * tables[name][column], label=name, **style)
        panel.set(xscale="log", ylim=(0, 1.1 * panel.get_ylim()[1]))
        _finish(panel, "momentum (GeV)", label)
    _legend(panels[-1])
    return figure


def _styles(tables: Tables) -> dict[str, dict[str, Any]]:
    styles = ({"linestyle": line, "marker": marker, "markersize": 3.5} for line, marker in itertools.cycle(STYLES))
    return dict(zip(tables, styles, strict=False))


def _finish(panel: Axes, x: str, y: str) -> None:
    panel.set(xlabel=x, ylabel=y)
    panel.grid(alpha=0.3, which="both")
    for axis in (panel.xaxis, panel.yaxis):
        if axis.get_scale() == "log":
            low, high = axis.get_view_interval()
            steps = range(1, 10) if high < 5 * low else (1, 2, 5) if high < 1e3 * low else (1,)
            axis.set_major_locator(require("matplotlib.ticker", "plot", "plotting").LogLocator(subs=steps))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter("")


def _legend(panel: Axes) -> None:
    for text in panel.legend(fontsize=9, loc="upper left", bbox_to_anchor=(1.01, 1)).get_texts():
        text.set_parse_math(False)
