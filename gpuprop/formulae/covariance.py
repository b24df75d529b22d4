"""Whether a matrix is a covariance, and its transport."""

from gpuprop.basics.algebra import Flag, Functions, Matrix, all_finite, inner, sandwich, symmetric
from gpuprop.basics.records import leaves

ASYMMETRY = 1e-4  # of a correlation: files round the two halves of a covariance separately
# How far below zero an eigenvalue of the correlations may lie. Rounding to a mantissa of 7 bits can do this much.
INDEFINITE = 0.02
RESOLUTION = 1e-13  # a variance in which the terms cancel to less than this part of their size is lost in rounding


def nearly_semidefinite(matrix: Matrix) -> Flag:
    """Whether all pivots are positive in the LDL^T decomposition of C + INDEFINITE diag(C)."""
    size = len(matrix)
    lower = [list(row[: i + 1]) for i, row in enumerate(matrix)]
    for i in range(size):
        lower[i][i] = (1.0 + INDEFINITE) * lower[i][i] + 1e-200  # a row of zeros passes
    positive = lower[0][0] > 0.0
    for k in range(size - 1):
        inverse = 1.0 / lower[k][k]
        for i in range(k + 1, size):
            factor = lower[i][k] * inverse
            for j in range(k + 1, i + 1):
                lower[i][j] = lower[i][j] - factor * lower[j][k]
        positive = positive & (lower[k + 1][k + 1] > 0.0)
    return positive


def checked_covariance(given: Matrix) -> tuple[Matrix, Flag]:
    """The symmetric part of a matrix, and whether it can be a covariance."""
    size = len(given)
    upper = [[given[i][i], *(0.5 * (given[i][j] + given[j][i]) for j in range(i + 1, size))] for i in range(size)]
    valid = all_finite(leaves(upper)) & nearly_semidefinite(symmetric(upper))
    for i in range(size):
        for j in range(i):
            difference = given[i][j] - given[j][i]
            valid = valid & (difference * difference <= ASYMMETRY**2 * given[i][i] * given[j][j])
    return symmetric(upper), valid


def transport_covariance(xp: Functions, jacobian: Matrix, given: Matrix) -> tuple[Matrix, Flag]:
    """J C J^T (the paper's equation 7), and where a variance comes out negative beyond rounding."""
    covariance = sandwich(jacobian, given)
    indefinite = None
    for i, row in enumerate(jacobian):
        scale = inner((x * x for x in row), (given[j][j] for j in range(len(row))))
        negative = covariance[i][i] < -1e-9 * scale
        indefinite = negative if indefinite is None else indefinite | negative
        # A variance of 0 beside covariances that are rounding errors would not pass as the next run's input.
        covariance[i][i] = xp.where(covariance[i][i] < RESOLUTION * scale, RESOLUTION * scale, covariance[i][i])
    return covariance, indefinite
