"""Pictures. They need the plot extra, and no display."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from gpuprop.errors import require, unknown
from gpuprop.io.files import FilePath, creating

if TYPE_CHECKING:
    import matplotlib.axes
    import matplotlib.figure

Axes: TypeAlias = "matplotlib.axes.Axes"
Figure: TypeAlias = "matplotlib.figure.Figure"

TYPES = (".png", ".pdf", ".svg")


def new_figure(width: float, height: float) -> Figure:
    return require("matplotlib.figure", "plot", "plotting").Figure((width, height), dpi=110, layout="constrained")


def check_picture(path: FilePath) -> None:
    """Raise unless a picture of this type can be drawn."""
    require("matplotlib", "plot", "plotting")
    if Path(path).suffix.lower() not in TYPES:
        raise unknown("type of picture", Path(path).suffix, TYPES)


def save_figure(figure: Figure, path: FilePath, overwrite: bool, inputs: Sequence[FilePath] = ()) -> None:
    check_picture(path)
    with creating(path, overwrite, inputs) as temporary:
        figure.savefig(temporary)
