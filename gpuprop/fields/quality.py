"""How good a map is, judged from its own nodes."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpuprop.fields.grid import FieldMap, has_gaps, with_gaps

SAMPLE = 50_000  # the most nodes that are looked at
ORDERS = {"linear": 2, "cubic": 4}
FEWEST_TO_THIN = 7  # nodes on an axis, so that four are left for a cubic
ROUNDING = 1e-5  # a change from node to node below this share of the strongest field is rounding
SUSPECT = 0.05  # the divergence, as a share of the gradient, that is too large for a true field
RESIDUAL = 0.1  # the share of its terms that the divergence may keep after a correction


class InterpolationError(NamedTuple):
    median: float  # tesla
    rms: float
    worst: float


class Rescaling(NamedTuple):
    """The divergence would vanish if the component along `axis` were multiplied by `factor`."""

    axis: str
    factor: float


class Maxwell(NamedTuple):
    """Medians over the nodes where the field changes most, as shares of the gradient's norm."""

    divergence: float
    curl: float
    corrections: list[Rescaling]  # each is enough alone


def _sample(shape: Sequence[int]) -> np.ndarray:
    """The indices of all nodes, or of a seeded sample, of shape (axes, nodes)."""
    count = math.prod(shape)
    chosen = np.arange(count) if count <= SAMPLE else np.random.default_rng(0).integers(count, size=SAMPLE)
    return np.array(np.unravel_index(chosen, shape))


def short_axes(field: FieldMap) -> list[str]:
    """The axes along which `interpolation_error` can tell nothing."""
    return [name for name, axis in zip(field.geometry, field.axes, strict=True) if len(axis) < FEWEST_TO_THIN]


def interpolation_error(field: FieldMap, interpolation: str) -> InterpolationError | None:
    """Predict nodes from a map of every other one, and scale the errors to half that spacing."""
    strides = np.array([1 if name in short_axes(field) else 2 for name in field.geometry])
    axes = [axis[::stride] for axis, stride in zip(field.axes, strides, strict=True)]
    nodes = _sample([(len(axis) - 1) * stride + 1 for axis, stride in zip(axes, strides, strict=True)])
    nodes = nodes[:, (nodes % strides[:, None]).any(axis=0)]
    kept = field.b[tuple(slice(None, None, stride) for stride in strides)]
    if not nodes.size or np.isnan(kept).all():
        return None
    coarse = (with_gaps if has_gaps(field) else FieldMap)(axes, kept, interpolation=interpolation)
    used = np.s_[:] if field.geometry == "xyz" else np.s_[::2]  # (r, z) is (x, z) at y = 0
    points = np.zeros((nodes.shape[1], 3))
    points[:, used] = np.transpose([axis[index] for axis, index in zip(field.axes, nodes, strict=True)])
    errors = np.linalg.norm(coarse.at(points)[:, used] - field.b[tuple(nodes)], axis=1) / 2 ** ORDERS[interpolation]
    errors = errors[np.isfinite(errors)]
    if not len(errors):
        return None
    return InterpolationError(float(np.median(errors)), float(np.sqrt(np.mean(errors**2))), float(errors.max()))


def _gradients(field: FieldMap) -> tuple[np.ndarray, np.ndarray]:
    """dB_i/dx_j at inner nodes where it rises above rounding, and the term Br/r, which is 0 in (x, y, z)."""
    # Two nodes have no inner one, so their difference is taken at the first.
    inner = np.array([len(axis) > 2 for axis in field.axes], int)
    nodes = _sample([max(len(axis) - 2, 1) for axis in field.axes]) + inner[:, None]
    columns = []
    for axis, step, back in zip(field.axes, np.eye(len(inner), dtype=int)[..., None], inner, strict=True):
        change = field.b[tuple(nodes + step)].astype(float) - field.b[tuple(nodes - back * step)]
        columns.append(change / (axis[1 + back] - axis[0]))
    gradient, b = np.stack(columns, axis=-1), field.b[tuple(nodes)]
    hoop = np.zeros(len(b))
    if field.geometry == "rz":
        r = field.axes[0][nodes[0]]
        hoop = np.divide(b[:, 0], r, out=gradient[:, 0, 0].copy(), where=r > 0)
    changes = np.linalg.norm(gradient * [axis[1] - axis[0] for axis in field.axes], axis=(1, 2))
    significant = (changes > ROUNDING * np.abs(np.nan_to_num(b)).max()) & np.isfinite(hoop)
    return gradient[significant], hoop[significant]


def _corrections(terms: np.ndarray, geometry: str) -> list[Rescaling]:
    found = []
    for i, name in enumerate(geometry):
        own, others = terms[:, i], np.delete(terms, i, axis=1).sum(axis=1)
        significant = np.abs(own) > np.median(np.abs(own)) / 2
        own, others = own[significant], others[significant]
        if len(own) and (factor := -float(np.median(others / own))):
            left = np.median(np.abs(factor * own + others) / (np.abs(factor * own) + np.abs(others)))
            found.append((left, Rescaling(name, factor)))
    best = min((left for left, _ in found), default=0)
    return [correction for left, correction in found if left < RESIDUAL and left <= 2 * best + 1e-4]


def maxwell(field: FieldMap) -> Maxwell | None:
    """By central differences. None if the field is the same everywhere."""
    gradient, hoop = _gradients(field)
    if not len(gradient):
        return None
    size = np.hypot(np.linalg.norm(gradient, axis=(1, 2)), hoop)
    # Noise rules where the field hardly changes, and a median passes over the nodes beside a coil or iron.
    steep = size >= np.median(size)
    gradient, hoop, size = gradient[steep], hoop[steep], size[steep]
    terms = np.einsum("nii->ni", gradient).copy()
    terms[:, 0] += hoop
    divergence = float(np.median(np.abs(terms.sum(axis=1)) / size))
    curl = float(np.median(np.linalg.norm(gradient - gradient.transpose(0, 2, 1), axis=(1, 2)) / np.sqrt(2) / size))
    return Maxwell(divergence, curl, _corrections(terms, field.geometry) if divergence > SUSPECT else [])
