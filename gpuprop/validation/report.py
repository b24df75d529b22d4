"""The validation's files: one self-contained HTML page, its figures, and its numbers."""

import base64
import html
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from gpuprop.io.files import creating
from gpuprop.io.hdf5.layout import write_whole
from gpuprop.io.hdf5.reading import stamp
from gpuprop.plots import save_figure
from gpuprop.validation.convergence import MOMENTUM
from gpuprop.validation.derivatives import WITHIN, Comparison
from gpuprop.validation.figures import FIGURES
from gpuprop.validation.pulls import COLUMNS, PAPER
from gpuprop.validation.run import Validation
from gpuprop.validation.study import OFFSET, PARAMETERS

FILES = ("report.html", "validation.h5", *(f"{name}.png" for name in FIGURES))
STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 70em; margin: 2em auto; padding: 0 1em; color: #222 }
table { border-collapse: collapse; margin: 1em 0; font-variant-numeric: tabular-nums }
th, td { padding: .15em .8em; border-bottom: 1px solid #ddd; text-align: left; overflow-wrap: anywhere }
img { max-width: 100% } .passed { color: #17692d } .FAILED { color: #b00020; font-weight: bold }
"""
SHOWN = ("field", "field_checksum", "material", "mass", "stepper", "backend", "version")


def _tag(name: str, text: object) -> str:
    """All text enters the page through here, where it is escaped."""
    verdict = f' class="{text}"' if text in ("passed", "FAILED") else ""
    return f"<{name}{verdict}>{html.escape(str(text))}</{name}>"


def _table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    lines = ["".join(_tag("th", cell) for cell in header), *("".join(_tag("td", cell) for cell in row) for row in rows)]
    return "<table>" + "\n".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def _elements(comparison: Comparison) -> str:
    def cell(i: int, j: int) -> str:
        median, mean = comparison.median[-1, i, j], comparison.mean[-1, i, j]
        limit = f" * {comparison.uncertainty[i, j]:.0e}" if comparison.limited_by_ridders[i, j] else ""
        return "zero" if np.isnan(median) else f"{median:.0e} ({mean:.0e}){limit}"

    rows = ([f"d({name})", *(cell(i, j) for j in range(5))] for i, name in enumerate(PARAMETERS))
    header = ["", *(f"by {name}" for name in PARAMETERS)]
    return _tag("h3", f"{comparison.geometry}; {comparison.setup}") + _table(header, rows)


def _pull_rows(validation: Validation) -> Iterable[list[str]]:
    for measured in validation.pulls:
        for name, ours, theirs in zip(PARAMETERS, measured.fits, PAPER[measured.geometry], strict=True):
            pairs = zip(ours, theirs, (3, 3, 2, 2), strict=True)
            yield [measured.geometry, name, *(f"{a:.{digits}f} ({b:.{digits}f})" for a, b, digits in pairs)]


def _page(validation: Validation, folder: Path) -> str:
    def figure(name: str) -> str:
        data = base64.b64encode((folder / f"{name}.png").read_bytes()).decode()
        return f'<p><img alt="{name.replace("_", " ")}" src="data:image/png;base64,{data}"></p>'

    size, criteria, scan = validation.study.size, validation.criteria(), validation.scans[0]
    verdict = {True: "passed", False: "FAILED"}
    small = "; ".join(
        f"{p.geometry}, {len(p.pulls):,} arrive, {np.sum(p.p_values < 0.01) / max(len(p.pulls), 1):.2%} with p < 0.01"
        for p in validation.pulls
    )
    scanned = zip(scan.tolerances, scan.mean_step, scan.position_error, scan.jacobian_error, strict=True)
    parts = [
        _tag("h1", "gpuprop validation"),
        _tag("h2", verdict[all(criterion.passed for criterion in criteria)]),
        _tag(
            "p",
            "The tests of Yeo, Gray, Salzburger and Swatman, \N{LEFT DOUBLE QUOTATION MARK}The derivation of Jacobian "
            "matrices for the propagation of track parameter uncertainties in the presence of magnetic fields and "
            "detector material\N{RIGHT DOUBLE QUOTATION MARK}, with more geometries. Tracks of 0.5 to 100 GeV go "
            f"50 to 500 mm from the origin; off centre, l0 and l1 start within {OFFSET:g} mm of 0. The derivatives "
            f"and the tolerance scan use {size.derivative_tracks:,} tracks per geometry, and the pulls "
            f"{size.pull_tracks:,}. The run took {validation.seconds:.0f} s with seed {validation.study.seed}.",
        ),
        _table(["Setting", "Value"], ((name, validation.settings[name]) for name in SHOWN)),
        _table(["Criterion", "Found", ""], ((c.name, c.found, verdict[c.passed]) for c in criteria)),
        _tag("h2", "Choosing a tolerance"),
        _tag("p", f"The worst track, {scan.geometry}, against the tightest tolerance."),
        _table(
            ["Tolerance (mm)", "Mean step (mm)", "Position error (mm)", "Jacobian error"],
            [(f"{t:.0e}", f"{step:.3g}", f"{a:.1e}", f"{b:.1e}") for t, step, a, b in scanned][:-1],
        ),
        figure("step_size"),
        _tag("h2", "The Jacobian against Ridders' derivatives"),
        _tag(
            "p",
            f"The residual is |J - D| / |D|, with D from shifted tracks at tolerance {size.shifted_tolerance:g} mm. "
            "Ridders' uncertainty is the larger of his own estimate and the change in D when his steps are ten times "
            "shorter; J has no part in it. It is large where an element is so small that rounding hides its effect, "
            "and where a shift straddles a cell's face, as it does at the origin. An element passes below 1e-6, or "
            f"within {WITHIN:g} times that uncertainty.",
        ),
        figure("residuals"),
        figure("setups"),
        figure("examples"),
        _tag("h2", "Pulls"),
        _tag(
            "p",
            "Gaussian fits, with the paper's values in brackets. N4 counts the pulls beyond 4. A track that is smeared "
            f"across a pole of theta is invalid input, and is left out. For {small}.",
        ),
        _table(["Frames", "Parameter", *COLUMNS], _pull_rows(validation)),
        figure("pulls"),
        figure("p_values"),
        _tag("h2", "Error against work"),
        _tag("p", f"Tracks of {MOMENTUM[0]:g} to {MOMENTUM[1]:g} GeV. The order is p in error ~ steps^-p."),
        figure("convergence"),
        _tag("h2", "Every element"),
        _tag(
            "p",
            f"The median residual, and the mean in brackets, at {size.tolerances[-1]:g} mm. "
            "* marks an element at Ridders' limit, and is followed by his relative uncertainty.",
        ),
        *map(_elements, validation.comparisons),
    ]
    head = f'<meta charset="utf-8"><title>gpuprop validation</title><style>{STYLE}</style>'
    return f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n' + "\n".join(parts) + "\n</body></html>\n"


def write_report(validation: Validation, folder: Path, overwrite: bool) -> None:
    for name, draw in FIGURES.items():
        save_figure(draw(validation), folder / f"{name}.png", overwrite)
    settings = {name: validation.settings[name] for name in SHOWN}
    root = {**stamp("gpuprop.validation"), **settings, **validation.study.size._asdict()}
    with creating(folder / "validation.h5", overwrite) as path:
        write_whole(path, validation.arrays(), {"/": root})
    with creating(folder / "report.html", overwrite) as path:
        path.write_text(_page(validation, folder), encoding="utf-8", errors="replace")
