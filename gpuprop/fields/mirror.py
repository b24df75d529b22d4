"""Extends a half, quadrant or octant map across its planes of symmetry."""

import numpy as np

from gpuprop.errors import InputError, log, warn
from gpuprop.fields.grid import JITTER, check_node_count, starts_at_half_spacing

WIDEST = 0.75  # of the first spacing: how far from its plane of symmetry a map that is resampled may start


def mirror_axes(given: object, geometry: str) -> list[str]:
    letters = "".join(map(str, given)) if isinstance(given, list | tuple) else str(given or "")
    names = sorted(set(letters.lower().replace("none", "")) - set(", "))
    allowed = "xyz" if geometry == "xyz" else "z"
    if not set(names) <= set(allowed):
        raise InputError(f"mirror of an {geometry} map takes letters among '{allowed}', not {given!r}")
    return names


def _odd_components(plane: np.ndarray, index: int, name: str, source: str) -> np.ndarray:
    """Which components change sign. On a plane of symmetry the field either crosses it squarely or lies within it.

    A solenoid along z crosses z = 0 and lies within the other two. That is taken unless the nodes show the other case.
    """
    power = (np.nan_to_num(plane.astype(float)) ** 2).reshape(-1, plane.shape[-1]).sum(axis=0)
    normal = np.arange(len(power)) == index
    odd = ~normal if name == "z" else normal
    if power[odd].sum() > 100 * power[~odd].sum():
        odd = ~odd
    if power[odd].sum() > 0.1 * power.sum():
        warn(
            f"{source}: the field at {name} = 0 is neither along nor across that plane, so the mirrored map jumps there"
        )
    return odd


def _outward(axis: np.ndarray) -> np.ndarray:
    return -axis[::-1] if abs(axis[0]) > abs(axis[-1]) else axis


def ends_beside_zero(axis: np.ndarray) -> bool:
    """Whether an ascending axis, even or not, stops short of 0 by a part of its spacing there."""
    first, second = _outward(axis)[:2]
    return bool(JITTER <= first / (second - first) <= WIDEST)


def mirrored(
    axes: list[np.ndarray], b: np.ndarray, name: str, source: str, even: bool = True
) -> tuple[list[np.ndarray], np.ndarray]:
    """Unless the axis is `even` and must stay so, the nodes keep their places. NaN stands for no data."""
    geometry = "xyz" if len(axes) == 3 else "rz"
    index = geometry.index(name)
    axis, order = _outward(axes[index]), -1 if abs(axes[index][0]) > abs(axes[index][-1]) else 1
    half = np.moveaxis(b, index, 0)[::order]
    on_plane = abs(axis[0]) < JITTER * (axis[1] - axis[0])
    if even and not on_plane and not starts_at_half_spacing(axis):
        raise InputError(
            f"cannot mirror in {name}: the map runs from {axes[index][0]:g} to {axes[index][-1]:g} mm, "
            "and must end on 0 or half a spacing from it"
        )
    check_node_count([2, *b.shape[:-1]])
    odd = _odd_components(half[0], index, name, source)
    flipped = " and ".join(f"B{geometry[i]}" for i in np.flatnonzero(odd))
    log.info(f"{source}: mirrored in {name}, changing the sign of {flipped}")
    image = half[int(on_plane) :][::-1] * np.where(odd, -1, 1).astype(b.dtype)
    whole = np.concatenate([image, half])[::order]
    places = np.linspace(-axis[-1], axis[-1], len(whole)) if even else np.r_[-axis[int(on_plane) :][::-1], axis]
    return [*axes[:index], places, *axes[index + 1 :]], np.moveaxis(whole, 0, index)
