"""Finds the combinations of parameters that the tracks do not determine, and puts them in words.

A combination c is such a mode if c . matrix c is below c . least c, where `least` is the sum of three parts. One stands
for rounding, one for an error that is too large to mean anything, and one for information that is spurious: a beam with
no divergence seems to measure the planes' positions along it, only because its fitted slopes have errors.
"""

from collections.abc import Iterator

import numpy as np

from gpuprop.alignment.normal_equations import Factorised, NormalEquations, Sparse
from gpuprop.alignment_result import PARAMETERS
from gpuprop.detector.parts import Parts
from gpuprop.errors import InputError

ROUNDING = 1e-11
MOST_SPURIOUS = 0.25  # of the information. The errors are too small by up to that share.
MOST_MODES, MOST_LISTED = 32, 8


def _least_information(equations: NormalEquations, largest_errors: np.ndarray) -> Sparse:
    from scipy import sparse

    diagonal = largest_errors**-2.0 + ROUNDING * equations.matrix.diagonal()
    return equations.spurious / MOST_SPURIOUS + sparse.dia_array((diagonal, 0), shape=equations.matrix.shape)


def _weak_modes(matrix: Sparse, least: Sparse) -> np.ndarray:
    """As columns, by inverse iteration."""
    from scipy import linalg

    whole, scale = matrix + least, np.sqrt((matrix + least).diagonal())[:, None]
    factors, count = Factorised(whole), matrix.shape[0]
    modes = np.random.default_rng(0).normal(size=(count, min(count, MOST_MODES))) / scale
    for _ in range(12):
        modes = np.linalg.qr(scale * factors.solve(least @ modes))[0] / scale
    shares, mixtures = linalg.eigh(modes.T @ (least @ modes), modes.T @ (whole @ modes))
    return np.asarray(modes @ mixtures[:, shares > 0.5])


def _deformations(center: np.ndarray, anchors: np.ndarray) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each has a name, and a global shift and turn for every surface. They start from the `anchors`."""
    offset, none, (x, y, z) = center - anchors.mean(axis=0), np.zeros_like(center), np.eye(3)
    radius = np.hypot(center[:, :1], center[:, 1:2])
    outward, axes = radius - np.hypot(*anchors.T[:2]).mean(), {"x": x, "y": y, "z": z}
    for name, axis in axes.items():
        yield f"a shift of all along {name}", none + axis, none
    for name, axis in axes.items():
        for i, other in enumerate(axes):
            words = (
                f"a stretch along {name}" if name == other else f"a shear that moves {name} in proportion to {other}"
            )
            yield words, offset[:, i, None] * axis, none
    for name, axis in axes.items():
        yield f"a turn of all about {name}", np.cross(axis, offset), none + axis
    for words, size in (
        ("a twist about z that grows with z", offset[:, 2:]),
        ("a curl about z that grows with r", outward),
    ):
        yield words, size * np.cross(z, center), size * z
    yield "a shift along z that grows with r", outward * z, none
    yield "a radial expansion", center * (x + y) * outward / np.maximum(radius, 1e-9), none


def _listed(words: list[str]) -> str:
    return ", ".join(words[:MOST_LISTED]) + (
        f" and {len(words) - MOST_LISTED:,} more" if len(words) > MOST_LISTED else ""
    )


def _in_words(parts: Parts, parameters: np.ndarray) -> str:
    """As in "u of the surfaces 3, 4; rw of the surface 4"."""
    rows, kinds, phrases = *np.divmod(parameters, 6), []
    for kind in np.unique(kinds[of_surface := rows < len(parts.kind)]):
        ids = [str(each) for each in np.sort(parts.geometry_id[rows[of_surface & (kinds == kind)]])]
        phrases.append(f"{PARAMETERS[kind]} of the surface{'s' * (len(ids) > 1)} {_listed(ids)}")
    return "; ".join(phrases + ["the field's scale"] * (not of_surface.all()))


def _named(parts: Parts, parameters: np.ndarray, has_hits: np.ndarray, matrix: Sparse, least: Sparse) -> list[str]:
    stays = has_hits & ~np.isin(np.arange(len(has_hits)), parameters // 6)
    axes, scale = np.stack([parts.u, parts.v, np.cross(parts.u, parts.v)], axis=1), np.sqrt(matrix.diagonal())
    names, found = list[str](), np.zeros((0, len(parameters)))
    for name, *motion in _deformations(parts.center, parts.center[stays if stays.any() else has_hits]):
        mode = np.append(np.hstack([np.einsum("nij,nj->ni", axes, each) for each in motion]), 0.0)[parameters]
        if abs(mode).max() > 1e-6 and mode @ (matrix @ mode) < mode @ (least @ mode):
            with_it = np.vstack([found, mode * scale / np.linalg.norm(mode * scale)])
            if np.linalg.matrix_rank(with_it, 0.01) == len(with_it):
                names, found = [*names, name], with_it
    return names


def check_determined(
    equations: NormalEquations, largest_errors: np.ndarray, parts: Parts, parameters: np.ndarray, has_hits: np.ndarray
) -> None:
    """Raises InputError unless all are. `parameters` are the numbers of those in the equations."""
    from scipy import linalg

    matrix, least = equations.matrix, _least_information(equations, largest_errors)
    if len(alone := np.flatnonzero(matrix.diagonal() < least.diagonal())):
        raise InputError(
            f"the tracks do not determine {_in_words(parts, parameters[alone])}; leave those out of `free`, or add "
            "tracks at other angles and places"
        )
    if not (count := (modes := _weak_modes(matrix, least)).shape[1]):
        return
    modes = np.linalg.qr(modes * np.sqrt(matrix.diagonal())[:, None])[0]
    names = _named(parts, parameters, has_hits, matrix, least)[:count]
    if len(names) < count:
        shares = (modes**2).sum(axis=1)
        names.append(
            f"{'more' if names else 'a mixture'} of {_in_words(parts, parameters[shares > 0.3 * shares.max()])}"
        )
    to_fix = parameters[linalg.qr(modes.T, mode="r", pivoting=True)[1][:count]]
    amount = f"at least {count}" if count == MOST_MODES else count
    raise InputError(
        f"the tracks do not determine {amount} combination{'s' * (count > 1)} of the free parameters: "
        f"{'; '.join(names)}. "
        f"Fix more, with `fixed` or `free`, such as {_in_words(parts, to_fix)}; or add tracks of another kind"
    )
