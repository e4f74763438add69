"""Linear algebra for a few unit effects, written out entry by entry.

A matrix is a list of rows whose entries are arrays of either namespace, so one call serves every
unit and every draw at once.
"""

from degbayes.parts.base import Array, Namespace

type Vector = list[Array]
type Matrix = list[Vector]


def dot(left: Vector, right: Vector) -> Array:
    """The sum of products, as far as the shorter vector goes."""
    return sum((a * b for a, b in zip(left, right, strict=False)), 0.0)


def cholesky(xp: Namespace, matrix: Matrix) -> Matrix:
    """The lower triangle ``L`` with ``L L' = matrix``; row ``i`` has ``i + 1`` entries."""
    lower: Matrix = []
    for i, given in enumerate(matrix):
        row: Vector = []
        for j in range(i):
            row.append((given[j] - dot(row, lower[j])) / lower[j][j])
        lower.append([*row, xp.sqrt(given[i] - dot(row, row))])
    return lower


def solve_lower(lower: Matrix, vector: Vector) -> Vector:
    """Solve ``lower @ x = vector``."""
    found: Vector = []
    for row, entry in zip(lower, vector, strict=True):
        found.append((entry - dot(row, found)) / row[-1])
    return found


def inverse(xp: Namespace, matrix: Matrix) -> Matrix:
    """The inverse of a positive definite matrix."""
    lower, size = cholesky(xp, matrix), range(len(matrix))
    columns = [solve_lower(lower, [float(i == j) for i in size]) for j in size]
    return [[dot(columns[min(i, j)], columns[max(i, j)]) for j in size] for i in size]


def times(matrix: Matrix, vector: Vector) -> Vector:
    """Return ``matrix @ vector``, for a square matrix or a lower triangle."""
    return [dot(row, vector) for row in matrix]


def plus(left: Matrix, right: Matrix) -> Matrix:
    """The sum of two matrices."""
    return [[a + b for a, b in zip(*rows, strict=True)] for rows in zip(left, right, strict=True)]
