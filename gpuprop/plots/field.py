"""A field in two slices, and along the z axis."""

import numpy as np

from gpuprop.fields import Field, FieldMap
from gpuprop.io.files import FilePath
from gpuprop.plots import new_figure, save_figure


def _extent(field: Field) -> np.ndarray:
    if not isinstance(field, FieldMap):
        return np.array([[-1000.0, 1000.0]] * 3)
    ends = [axis[[0, -1]] for axis in field.axes]
    return np.array(ends if field.geometry == "xyz" else [[-ends[0][1], ends[0][1]]] * 2 + [ends[1]])


def plot_field(field: Field, path: FilePath, overwrite: bool) -> None:
    extent = _extent(field)
    center, grid = np.clip(0, extent[:, 0], extent[:, 1]), np.linspace(extent[:, 0], extent[:, 1], 201)
    figure = new_figure(14, 4.2)
    figure.suptitle(field.name, parse_math=False)
    panels = figure.subplots(1, 3, width_ratios=(1.5, 1.1, 1.2))
    for panel, (across, up, fixed) in zip(panels, ((2, 0, 1), (0, 1, 2)), strict=False):
        a, b = np.meshgrid(grid[:, across], grid[:, up])
        points = np.full((*a.shape, 3), center[fixed])
        points[..., across], points[..., up] = a, b
        values = field.at(points)
        image = panel.pcolormesh(a, b, np.linalg.norm(values, axis=-1), shading="gouraud", rasterized=True)
        sparse = np.s_[6::12, 6::12]
        if np.nan_to_num(values[sparse][..., [across, up]]).any():
            panel.quiver(a[sparse], b[sparse], values[sparse][..., across], values[sparse][..., up], color="white")
        figure.colorbar(image, label="|B| (T)")
        panel.set(
            xlabel=f"{'xyz'[across]} (mm)", ylabel=f"{'xyz'[up]} (mm)", title=f"{'xyz'[fixed]} = {center[fixed]:g}"
        )
    z = grid[:, 2]
    panels[2].plot(z, field.at(np.column_stack([np.tile(center[:2], (len(z), 1)), z])), label=["Bx", "By", "Bz"])
    panels[2].set(xlabel="z (mm)", ylabel="T", title=f"x = {center[0]:g}, y = {center[1]:g}")
    panels[2].legend()
    save_figure(figure, path, overwrite)
