"""A field in two slices, and along a line."""

import numpy as np

from gpuprop.fields import Field, FieldSum
from gpuprop.fields.contents import box_of, corners_of
from gpuprop.io.files import FilePath
from gpuprop.plots import new_figure, save_figure

LABELS = ("x (mm)", "y (mm)", "z (mm)")


def plot_field(field: Field, path: FilePath, overwrite: bool) -> None:
    box = box_of(field)
    extent = np.array([[-1000.0, 1000.0]] * 3) if box is None else box
    along = int(np.argmax(np.ptp(extent, axis=1))) if isinstance(field, FieldSum) else 2  # a beam line's own axis
    first, second = (axis for axis in range(3) if axis != along)
    center, grid = np.clip(0, extent[:, 0], extent[:, 1]), np.linspace(extent[:, 0], extent[:, 1], 201)
    if isinstance(field, FieldSum):  # the origin may lie between the parts
        center = corners_of(field.parts[0]).mean(axis=0).round(9) + 0
    figure = new_figure(14, 4.2)
    figure.suptitle(field.name, parse_math=False)
    panels = figure.subplots(1, 3, width_ratios=(1.5, 1.1, 1.2))
    for panel, (across, up, fixed) in zip(panels, ((along, first, second), (first, second, along)), strict=False):
        a, b = np.meshgrid(grid[:, across], grid[:, up])
        points = np.full((*a.shape, 3), center[fixed])
        points[..., across], points[..., up] = a, b
        values = field.at(points)
        image = panel.pcolormesh(a, b, np.linalg.norm(values, axis=-1), shading="gouraud", rasterized=True)
        sparse = np.s_[6::12, 6::12]
        sizes = np.abs(np.nan_to_num(values[sparse]))
        if sizes[..., [across, up]].max() > 0.01 * sizes.max():  # arrows are scaled up, however weak their field
            panel.quiver(a[sparse], b[sparse], values[sparse][..., across], values[sparse][..., up], color="white")
        figure.colorbar(image, label="|B| (T)")
        panel.set(xlabel=LABELS[across], ylabel=LABELS[up], title=f"{'xyz'[fixed]} = {center[fixed]:g}")
    line = np.where(np.arange(3) == along, grid, center)
    panels[2].plot(grid[:, along], field.at(line), label=["Bx", "By", "Bz"])
    where = ", ".join(f"{'xyz'[axis]} = {center[axis]:g}" for axis in (first, second))
    panels[2].set(xlabel=LABELS[along], ylabel="T", title=where)
    panels[2].legend()
    save_figure(figure, path, overwrite)
