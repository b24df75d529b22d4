"""Triangular factors of small matrices. Elements that are ZERO by structure cost nothing."""

from collections.abc import Sequence

from gpuprop.basics.algebra import ZERO, Functions, Matrix, Value, inner


def cholesky(xp: Functions, matrix: Matrix, least_pivots: Sequence[Value]) -> tuple[Matrix, list[Value]]:
    """The lower L with L L^T = matrix, and 1 / its diagonal. A column whose pivot is too small is left as zeros."""
    size = len(matrix)
    lower, inverses = [[ZERO] * size for _ in range(size)], []
    for j in range(size):
        column = [matrix[i][j] - inner(lower[i][:j], lower[j][:j]) for i in range(j, size)]
        counts = column[0] > least_pivots[j]
        inverses.append(xp.where(counts, 1.0 / xp.sqrt(xp.where(counts, column[0], 1.0)), 0.0))
        for i, element in enumerate(column, start=j):
            lower[i][j] = element * inverses[j]
    return lower, inverses


def solve_lower(lower: Matrix, inverses: Sequence[Value], right: Matrix) -> list[list[Value]]:
    """X with L X = right, where `inverses` are 1 / the diagonal of L."""
    solved: list[list[Value]] = []
    for i, row in enumerate(right):
        solved.append(
            [(x - inner(lower[i][:i], (each[j] for each in solved))) * inverses[i] for j, x in enumerate(row)]
        )
    return solved


def identity(size: int) -> list[list[Value]]:
    return [[1.0 if i == j else ZERO for j in range(size)] for i in range(size)]


def triangularised(xp: Functions, matrix: Matrix, columns: int) -> list[list[Value]]:
    """Householder's reflections of the rows, which leave only zeros below the diagonal of the first columns."""
    rows = [list(row) for row in matrix]
    for j in range(columns):
        top, *others = involved = [rows[j], *(row for row in rows[j + 1 :] if row[j] is not ZERO)]
        if not others:
            continue
        norm = xp.sqrt(inner((row[j] for row in involved), (row[j] for row in involved)))
        diagonal = xp.where(top[j] < 0.0, norm, -norm)
        normal = [top[j] - diagonal, *(row[j] for row in others)]
        scale = xp.where(norm > 1e-100, 1.0 / (diagonal * normal[0]), 0.0)
        for k in range(j + 1, len(top)):
            factor = inner(normal, (row[k] for row in involved)) * scale
            for row, element in zip(involved, normal, strict=True):
                row[k] = row[k] + inner([factor], [element])
        for row in involved:
            row[j] = diagonal if row is top else ZERO
    return rows
