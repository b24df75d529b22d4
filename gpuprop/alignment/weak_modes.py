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


def in_words(parts: Parts, parameters: np.ndarray) -> str:
    """As in "u of the surfaces 3, 4; rw of the surface 4"."""
    rows, kinds, phrases = *np.divmod(parameters, 6), []
    for kind in np.unique(kinds[of_surface := rows < len(parts.kind)]):
        ids = [str(each) for each in np.sort(parts.geometry_id[rows[of_surface & (kinds == kind)]])]
        phrases.append(f"{PARAMETERS[kind]} of the surface{'s' * (len(ids) > 1)} {_listed(ids)}")
    return "; ".join(phrases + ["the field's scale"] * (not of_surface.all()))


def _named(
    parts: Parts, parameters: np.ndarray, has_hits: np.ndarray, scale: np.ndarray, modes: np.ndarray
) -> list[str]:
    """The deformations that lie among the modes, which are orthonormal in parameters times `scale`."""
    stays = has_hits & ~np.isin(np.arange(len(has_hits)), parameters // 6)
    axes = np.stack([parts.u, parts.v, np.cross(parts.u, parts.v)], axis=1)
    names, found = list[str](), np.zeros((0, modes.shape[1]))
    for name, *motion in _deformations(parts.center, parts.center[stays if stays.any() else has_hits]):
        own = np.append(np.hstack([np.einsum("nij,nj->ni", axes, each) for each in motion]), 0.0)[parameters]
        if abs(own).max() > 1e-6:
            within = (own * scale) @ modes / np.linalg.norm(own * scale)
            if within @ within > 0.9 and np.linalg.matrix_rank(np.vstack([found, within]), 0.1) > len(found):
                names, found = [*names, name], np.vstack([found, within])
    return names


def _remedy(parts: Parts, parameters: np.ndarray, modes: np.ndarray) -> str:
    """A few whole surfaces, if that will do, and else single parameters."""
    from scipy import linalg

    rows, left, chosen = parameters // 6, modes, list[np.intp]()
    while left.shape[1] and len(chosen) < len(np.unique(rows)) / 2 and rows[-1] < len(parts.kind):
        chosen.append(np.bincount(rows, (left**2).sum(axis=1)).argmax())
        left = left @ linalg.null_space(left[rows == chosen[-1]], rcond=0.01)
    if not left.shape[1]:
        return f"Add more surfaces to `fixed`, such as {', '.join(map(str, np.sort(parts.geometry_id[chosen])))}"
    pivots = linalg.qr(modes.T, mode="r", pivoting=True)[1][: modes.shape[1]]
    return f"Leave more out of `free`, such as {in_words(parts, parameters[pivots])}"


def _open_alone(excess: Sparse, parameters: np.ndarray) -> np.ndarray:
    """The places of those that stay open if all other surfaces are fixed.

    A stereo strip slides along a mixture of u and v, and then the one that it measures less counts.
    """
    own, shared = excess.diagonal(), excess.diagonal(1)
    u = np.flatnonzero((parameters[:-1] % 6 == 0) & (np.diff(parameters) == 1))
    slides = u[own[u] * own[u + 1] < shared[u] ** 2]
    return np.union1d(np.flatnonzero(own < 0), slides + (own[slides + 1] < own[slides]))


def check_determined(
    equations: NormalEquations, largest_errors: np.ndarray, parts: Parts, parameters: np.ndarray, has_hits: np.ndarray
) -> None:
    """Raises InputError unless all are. `parameters` are the numbers of those in the equations."""
    matrix, least = equations.matrix, _least_information(equations, largest_errors)
    if len(alone := _open_alone(matrix - least, parameters)):
        raise InputError(
            f"the tracks do not determine {in_words(parts, parameters[alone])}; leave those out of `free`, or add "
            "tracks at other angles and places"
        )
    if not (count := (modes := _weak_modes(matrix, least)).shape[1]):
        return
    scale = np.sqrt(matrix.diagonal())
    modes = np.linalg.qr(modes * scale[:, None])[0]
    if len(names := _named(parts, parameters, has_hits, scale, modes)) < count:
        shares = (modes**2).sum(axis=1)
        largest = in_words(parts, parameters[shares > 0.3 * shares.max()])
        names.append(f"{'more' if names else 'a mixture'} of {largest}")
    amount = f"{'at least ' * (count == MOST_MODES)}{count} combination{'s' * (count > 1)}"
    raise InputError(
        f"the tracks do not determine {amount} of the free parameters: {'; '.join(names)}. "
        f"{_remedy(parts, parameters, modes)}; or add tracks of another kind"
    )
