"""Brings a map onto an even grid, from uneven axes, cylindrical coordinates or scattered points.

Uneven axes get their finest spacing, unless that gives over 4 million nodes and twice as many as the file has. A map in
(r, phi, z) becomes an xyz grid, which reaches up to a cell's diagonal beyond the data. One with two Cartesian axes is
continued for 1 km each way along the third. Scattered points need `resample`, and give no data outside their convex
hull. Rows that stop early on a full grid are taken for a truncated file, and refused without `resample`.

Each axis uses PCHIP, which never overshoots, or a cubic spline if that predicts left-out nodes twice as well. A map
with missing nodes uses straight lines. A note gives the largest difference at the file's own nodes, which cannot show
what the file misses between them. An rz map has no field inside its first radius, unless that is about half a spacing.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import interpolate, spatial

from gpuprop.errors import InputError
from gpuprop.fields.cell_centres import with_images
from gpuprop.fields.grid import check_node_count, starts_at_half_spacing
from gpuprop.fields.mirror import ends_beside_zero
from gpuprop.io.fields.nodes import as_even_axis
from gpuprop.io.files import as_input_error

NODE_BUDGET = 4_000_000  # nodes that a spacing chosen here may always use; a larger map may double
PHI_STEP = math.radians(2)  # the step in phi between which values are interpolated linearly
MAX_OFFSET = 0.25  # of the spacing: how far a few nodes may lie off an axis that is otherwise even
Grid = tuple[list[np.ndarray], np.ndarray]


def _uniform_axes(spans: Sequence[Sequence[float]], spacings: Sequence[float]) -> list[np.ndarray]:
    """Even axes between the spans' ends, with nodes at most `spacings` apart."""
    cells = [min((span[-1] - span[0]) / spacing, 1e15) for span, spacing in zip(spans, spacings, strict=True)]
    counts = [max(math.ceil(count - 1e-4), 1) + 1 for count in cells]
    check_node_count(counts)
    return [np.linspace(span[0], span[-1], count) for span, count in zip(spans, counts, strict=True)]


def _linear(axes: Sequence[np.ndarray], b: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Interpolates along b's leading axes. The result is NaN wherever a node without data has any weight."""

    def at(values: np.ndarray) -> np.ndarray:
        return interpolate.RegularGridInterpolator(axes, values, bounds_error=False, fill_value=None)(points)

    gaps = np.isnan(b)
    return np.where(np.abs(at(gaps.astype(float))) > 1e-6, np.nan, at(np.nan_to_num(b))) if gaps.any() else at(b)


def _interpolator(axis: np.ndarray, b: np.ndarray) -> interpolate.PPoly:
    """A spline rings at an edge, so it is taken only where it predicts left-out nodes clearly better than PCHIP."""
    if len(axis) < 7:
        return interpolate.PchipInterpolator(axis, b)
    kinds, odd = (interpolate.CubicSpline, interpolate.PchipInterpolator), slice(1, -1, 2)
    spline, pchip = (np.abs(kind(axis[::2], b[::2])(axis[odd]) - b[odd]).max() for kind in kinds)
    return kinds[0 if spline < 0.5 * pchip else 1](axis, b)


def _resample_axis(index: int, old: np.ndarray, new: np.ndarray, b: np.ndarray) -> np.ndarray:
    if len(old) == len(new) and np.allclose(old, new, 0, 1e-9 * (new[1] - new[0])):
        return b
    lines = np.moveaxis(b, index, 0).astype(float)
    values = _interpolator(old, lines)(new) if np.isfinite(lines).all() else _linear([old], lines, new[:, None])
    return np.moveaxis(values, 0, index)


def _own_spacing(axis: np.ndarray) -> float:
    """The finest spacing, unless the axis is even but for a few nodes. Then the others stay where they are."""
    gaps = np.diff(axis)
    mostly_even = np.isclose(gaps, np.median(gaps), rtol=0.01, atol=0).mean() >= 0.5
    stray = np.abs(axis - np.linspace(axis[0], axis[-1], len(axis))).max()
    return float(gaps.mean() if mostly_even and stray <= MAX_OFFSET * gaps.mean() else gaps.min())


def _even_axes(axes: list[np.ndarray], spacing: float | None) -> list[np.ndarray]:
    """By default an uneven axis gets its own spacing, as far as the budget allows."""
    spacings = np.array([spacing or _own_spacing(axis) for axis in axes])
    uneven, lengths = np.array([as_even_axis(axis) is None for axis in axes]), np.array([np.ptp(axis) for axis in axes])
    while not spacing and np.prod(lengths / spacings + 1) > max(NODE_BUDGET, 2 * math.prod(map(len, axes))):
        spacings[np.argmax(uneven * lengths / spacings)] *= 1.1
    return _uniform_axes([axis.tolist() for axis in axes], spacings.tolist())


def from_uneven(axes: list[np.ndarray], b: np.ndarray, spacing: float | None, beside_axis: bool) -> Grid:
    """`beside_axis` marks an rz map whose r starts above 0. If its first cell holds the axis, so does the even grid."""
    even = _even_axes(axes, spacing)
    if beside_axis and ends_beside_zero(axes[0]) and not starts_at_half_spacing(even[0]):
        r, z = axes
        (even[0],) = _uniform_axes([[0, r[-1]]], [spacing or even[0][1] - even[0][0]])
        axes, b = [np.r_[-r[::-1], r], z], with_images(b, len(r))
    for index, (old, new) in enumerate(zip(axes, even, strict=True)):
        b = _resample_axis(index, old, new, b)
    return even, b


def to_cartesian(b: np.ndarray, phi: np.ndarray) -> np.ndarray:
    """(Bx, By, Bz) from (Br, Bphi, Bz)."""
    radial, azimuthal, axial = np.moveaxis(b, -1, 0)
    cos, sin = np.cos(phi), np.sin(phi)
    return np.stack([radial * cos - azimuthal * sin, radial * sin + azimuthal * cos, axial], axis=-1)


def _refined_in_phi(phi: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Nodes at most PHI_STEP apart, which close the circle if the given ones go round it."""
    gaps = np.diff(phi)
    if np.ptp(phi) < 1.001 * math.tau and len(gaps) > 1 and gaps.max() > 2.5 * np.sort(gaps)[-2]:
        # A sector that runs across the end of phi's range has its opening in the middle of the sorted angles.
        first, opening = int(gaps.argmax()) + 1, math.tau - np.ptp(phi)
        if opening < 1.01 * np.sort(gaps)[-2]:
            repeated = int(opening < 0.01 * gaps.min())
            phi = np.concatenate([phi[first:], phi[repeated:first] + math.tau])
            b = np.concatenate([b[:, first:], b[:, repeated:first]], axis=1)
    opening, step = math.tau - np.ptp(phi), np.diff(phi).max()
    if opening < -0.01 * step:
        raise InputError("the map's phi spans more than a full turn; state its unit, as in 'phi [deg]'")
    closed = opening < 1.01 * step
    if closed:
        kept = len(phi) - int(opening < 0.01 * step)
        phi, b = np.append(phi[:kept], phi[0] + math.tau), np.concatenate([b[:, :kept], b[:, :1]], axis=1)
    parts = math.ceil(step / PHI_STEP - 1e-6)
    fine = np.interp(np.arange((len(phi) - 1) * parts + 1) / parts, np.arange(len(phi)), phi)
    if closed and parts > 1:  # a copy of the turn on each side makes the curve periodic
        phi = np.concatenate([phi[:-1] - math.tau, phi, phi[1:] + math.tau])
        b = np.concatenate([b[:, :-1], b, b[:, 1:]], axis=1)
    return fine, _resample_axis(1, phi, fine, b)


def _with_axis(r: np.ndarray, phi: np.ndarray, b: np.ndarray, cartesian: bool) -> tuple[np.ndarray, np.ndarray]:
    """Adds nodes on the axis of a full circle. The mean field of a ring is even in r."""
    rings = b[:2] if cartesian else to_cartesian(b[:2], phi[:, None])
    inner, outer = np.average((rings[:, 1:] + rings[:, :-1]) / 2, axis=1, weights=np.diff(phi))
    centre = np.broadcast_to(inner - (outer - inner) * r[0] ** 2 / (r[1] ** 2 - r[0] ** 2), b.shape[1:])
    return np.r_[0, r], np.concatenate([[centre if cartesian else to_cartesian(centre, -phi[:, None])], b])


def from_cylindrical(axes: list[np.ndarray], b: np.ndarray, cartesian: bool, spacing: float | None) -> Grid:
    """An xyz grid around nodes in (r, phi, z), whose components are (Br, Bphi, Bz) unless `cartesian`."""
    r, (phi, b), z = axes[0], _refined_in_phi(axes[1], b), axes[2]
    if r[0] < 0:
        raise InputError(f"the map's r starts at {r[0]:g}; a radius cannot be negative")
    along_z = spacing or max(_own_spacing(z), np.ptp(z) / (4 * len(z)))
    affordable = 2 * r[-1] * math.sqrt((np.ptp(z) / along_z + 1) / max(NODE_BUDGET, 2 * r.size * axes[1].size * z.size))
    across = spacing or max(min(np.diff(r).min() / 2, r[-1] / 50), affordable)
    if ends_beside_zero(r) and np.ptp(phi) > 0.999 * math.tau:
        r, b = _with_axis(r, phi, b, cartesian)
    outline = np.outer(r[[0, -1]], np.exp(1j * phi))
    spans = [
        [across * math.floor(part.min() / across + 1e-6), across * math.ceil(part.max() / across - 1e-6)]
        for part in (outline.real, outline.imag)
    ]
    x, y, even_z = _uniform_axes([*spans, z.tolist()], [across, across, along_z])
    fine_r = np.union1d(r.round(9), _uniform_axes([r.tolist()], [across])[0].round(9))
    b = _resample_axis(0, r, fine_r, _resample_axis(2, z, even_z, b))

    # The corners of every cell that holds data need values, so the map is continued by one cell's diagonal.
    margin, middle = math.sqrt(2) * across, (phi[0] + phi[-1]) / 2
    place = x[:, None] + 1j * y
    radius, angle = np.abs(place), middle + np.angle(place * np.exp(-1j * middle))
    beside = radius * np.abs(angle - np.clip(angle, phi[0], phi[-1]))
    covered = (radius > r[0] - margin) & (radius < r[-1] + margin) & (beside < margin)
    points = np.column_stack([radius[covered], np.clip(angle[covered], phi[0] - PHI_STEP, phi[-1] + PHI_STEP)])
    values = _linear([fine_r, phi], b, points)
    grid = np.full((len(x), len(y), len(even_z), 3), np.nan, np.float32)
    # Beside a sector, and on the axis, the components are turned by the angle that they were read at.
    grid[covered] = values if cartesian else to_cartesian(values, points[:, 1:])
    return [x, y, even_z], grid


def from_scattered(columns: list[np.ndarray], b: np.ndarray, spacing: float) -> Grid:
    """Linear within the simplices between the points, with no data beyond their convex hull."""
    with as_input_error(f"its scattered points do not fill their {len(columns)} axes", spatial.QhullError, ValueError):
        curve = interpolate.LinearNDInterpolator(np.column_stack(columns), b)
    axes = _uniform_axes([[column.min(), column.max()] for column in columns], [spacing] * len(columns))
    return axes, curve(*np.meshgrid(*axes, indexing="ij"))
