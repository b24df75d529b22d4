"""Extends a half, quadrant or octant map across its planes of symmetry."""

import numpy as np

from gpuprop.errors import InputError, log, warn
from gpuprop.fields.grid import JITTER, check_node_count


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
    power = (plane.astype(float) ** 2).reshape(-1, plane.shape[-1]).sum(axis=0)
    normal = np.arange(len(power)) == index
    odd = ~normal if name == "z" else normal
    if power[odd].sum() > 100 * power[~odd].sum():
        odd = ~odd
    if power[odd].sum() > 0.1 * power.sum():
        warn(
            f"{source}: the field at {name} = 0 is neither along nor across that plane, so the mirrored map jumps there"
        )
    return odd


def mirrored(axes: list[np.ndarray], b: np.ndarray, name: str, source: str) -> tuple[list[np.ndarray], np.ndarray]:
    geometry = "xyz" if len(axes) == 3 else "rz"
    index = geometry.index(name)
    axis, half = axes[index], np.moveaxis(b, index, 0)
    spacing, negative = axis[1] - axis[0], abs(axis[0]) > abs(axis[-1])
    if negative:
        axis, half = -axis[::-1], half[::-1]
    on_plane = abs(axis[0]) < JITTER * spacing
    if not on_plane and abs(axis[0] / spacing - 0.5) > JITTER:
        raise InputError(
            f"cannot mirror in {name}: the map runs from {axes[index][0]:g} to {axes[index][-1]:g} mm, "
            "and must end on 0 or half a spacing from it"
        )
    check_node_count([2, *b.shape[:-1]])
    odd = _odd_components(half[0], index, name, source)
    flipped = " and ".join(f"B{geometry[i]}" for i in np.flatnonzero(odd))
    log.info(f"{source}: mirrored in {name}, changing the sign of {flipped}")
    image = half[int(on_plane) :][::-1] * np.where(odd, -1, 1).astype(b.dtype)
    whole = np.concatenate([image, half])[:: -1 if negative else 1]
    axes = [*axes[:index], np.linspace(-axis[-1], axis[-1], len(whole)), *axes[index + 1 :]]
    return axes, np.moveaxis(whole, 0, index)
