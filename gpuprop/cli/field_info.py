"""What gpuprop field info says of a field."""

import numpy as np

from gpuprop.fields import Field, FieldMap, FieldSum
from gpuprop.fields.quality import ORDERS, SUSPECT, Rescaling, interpolation_error, maxwell, short_axes

LARGE_CURL = 0.3  # as a fraction of the gradient


def print_info(field: Field) -> None:
    if isinstance(field, FieldMap):
        _print_map(field)
    elif isinstance(field, FieldSum):
        print(f"constant ({_numbers(field.background)}) T")
        print(f"checksum {field.checksum}")
        for number, part in enumerate(field.parts, 1):
            print(f"\npart {number:<4}{part.map!r}")
            print(f"offset   ({_numbers(part.offset)}) mm")
            print(f"rotation {', '.join(f'({_numbers(row)})' for row in np.round(part.rotation, 12))}")
            if not any(earlier.map is part.map for earlier in field.parts[: number - 1]):
                _print_map(part.map)


def _numbers(values: object) -> str:
    return ", ".join(f"{value + 0:g}" for value in np.asarray(values))


def _print_map(field: FieldMap) -> None:
    lowest, highest, missing = np.inf, 0.0, 0
    for plane in field.b:
        strength = np.linalg.norm(plane, axis=-1)
        lowest = np.fmin.reduce(strength, axis=None, initial=lowest)
        highest = np.fmax.reduce(strength, axis=None, initial=highest)
        missing += int(np.isnan(strength).sum())
    print(f"spacing  {_numbers([axis[1] - axis[0] for axis in field.axes])} mm")
    print(f"|B|      {lowest:.6g} to {highest:.6g} T")
    if missing:
        print(f"gaps     {missing:,} of {field.b[..., 0].size:,} nodes have no data")
    print(f"checksum {field.checksum}")
    _print_errors(field)
    _print_maxwell(field)


def _print_errors(field: FieldMap) -> None:
    for name in ORDERS:
        if (error := interpolation_error(field, name)) is None:
            print(f"{name:9}the map has too few nodes to estimate the error")
            continue
        chosen = " (in use)" if name == field.interpolation else ""
        short = f"; too few nodes to tell along {', '.join(short_axes(field))}" if short_axes(field) else ""
        errors = f"median {error.median:.1e}, rms {error.rms:.1e}, worst {error.worst:.1e} T"
        print(f"{name:9}estimated error: {errors}{chosen}{short}")


def _print_maxwell(field: FieldMap) -> None:
    if (found := maxwell(field)) is None:
        print("div B    not measured, since no node has neighbours with another field")
        return
    print(f"div B    {found.divergence:.2%} of the gradient")
    print(f"curl B   {found.curl:.2%} of the gradient")
    if found.divergence > SUSPECT:
        causes = ", or if ".join(map(_remedy, found.corrections))
        advice = (
            f"it would vanish if {causes}"
            if causes
            else "check the order, signs and units of the columns, unless the map is coarse or noisy"
        )
        print(f"hint     a true field has no divergence; {advice}")
    elif found.curl > LARGE_CURL:
        print("hint     a true field has a curl only in coils and iron; check the signs and units of the columns")


def _remedy(correction: Rescaling) -> str:
    axis, factor = correction
    if abs(factor + 1) < 0.1:
        return f"B{axis} or {axis} had the other sign" if axis != "r" else "Br had the other sign"
    return f"B{axis} were multiplied, or {axis} divided, by {float(f'{factor:.2g}'):g}"
