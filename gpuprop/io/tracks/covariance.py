"""A covariance from a table's columns, in whatever quantities the table has."""

import functools
import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from gpuprop.errors import InputError

Element = tuple[int, int, int]  # the row, the column, and the power that makes the value a covariance


@functools.cache  # building these takes several times as long as reading a small table
def element_names(aliases: tuple[tuple[str, ...], ...]) -> dict[str, Element]:
    """The elements by plain name, given the names of each quantity."""
    names: dict[str, Element] = {}
    for (i, first), (j, second) in itertools.product(enumerate(aliases), repeat=2):
        names |= {f"{word}{a}{b}": (i, j, 1) for a in first for b in second for word in ("cov", "covariance")}
    for i, some in enumerate(aliases):
        for words, power in ((("var", "variance"), 1), (("err", "error", "sigma", "std"), 2)):
            names |= {name: (i, i, power) for a in some for w in words for name in (w + a, a + w)}
    return names


def assemble(
    block: Mapping[str, np.ndarray], elements: Mapping[str, Element], scales: Mapping[str, float], size: int
) -> np.ndarray:
    """The matrix, with 0 for the elements that no column holds."""
    covariance = np.zeros((len(block[next(iter(elements))]), size, size))
    given = {entry[:2] for entry in elements.values()}
    for column, (i, j, power) in elements.items():
        values = np.sign(block[column]) * block[column] ** 2 if power == 2 else block[column]
        covariance[:, i, j] = values * scales[column]
        if (j, i) not in given:
            covariance[:, j, i] = covariance[:, i, j]
    return covariance


def to_bound_covariance(
    covariance: np.ndarray,
    basis: Sequence[str],
    values: Mapping[str, np.ndarray],
    qop: np.ndarray,
    theta: np.ndarray,
    qop_per_omega: np.ndarray | float,
) -> np.ndarray:
    """From eta or tan(lambda) in place of theta, and p, pt or omega in place of q/p."""
    polar, bend = basis[3:5]
    if polar not in ("eta", "tan_lambda") and bend == "qop":
        return covariance
    jacobian = np.tile(np.eye(len(basis)), (len(qop), 1, 1))
    if polar in ("eta", "tan_lambda"):
        jacobian[:, 3, 3] = -(np.sin(theta) ** (1 if polar == "eta" else 2))
    if bend != "qop":
        jacobian[:, 4, 4] = qop_per_omega if bend == "omega" else -qop / values[bend]
    if bend in ("pt", "omega"):  # q/p has a factor sin(theta)
        jacobian[:, 4, 3] = qop / np.tan(theta) * jacobian[:, 3, 3]
    carried = jacobian @ covariance @ jacobian.transpose(0, 2, 1)
    return 0.5 * (carried + carried.transpose(0, 2, 1))


def from_lower_triangle(packed: np.ndarray, size: int, column: str) -> np.ndarray:
    """Symmetric matrices from their lower triangles, by rows."""
    rows, columns = np.tril_indices(size)
    if len(packed) and packed.shape[1:] != rows.shape:
        raise InputError(f"'{column}' must have {len(rows)} values for each track")
    matrices = np.zeros((len(packed), size, size))
    if len(packed):
        matrices[:, rows, columns] = matrices[:, columns, rows] = packed
    return matrices
